//! Making text from the data safe to print.

use std::borrow::Cow;

/// Spells out, as in `\n` or `\u{202e}`, whatever could command a terminal, reorder the line or
/// hide in it.
pub fn escape(text: &str) -> Cow<'_, str> {
    replace_unsafe(text, |c, out| out.extend(c.escape_default()))
}

/// Like [`escape`], but no two keys come out the same: it also doubles a backslash, and spells out
/// a space at either end and every other kind of space.
pub fn escape_key(key: &str) -> String {
    let mut out = String::with_capacity(key.len());
    for (at, c) in key.char_indices() {
        match c {
            ' ' if at > 0 && at + 1 < key.len() => out.push(c),
            ' ' => out.extend(c.escape_unicode()),
            _ if c == '\\' || c.is_whitespace() || is_unsafe(c) => out.extend(c.escape_default()),
            _ => out.push(c),
        }
    }
    out
}

/// The same JSON value on one line, with those characters as `\uXXXX`. JSON itself asks this
/// only for the first 32 of them. `json` must have no line ends or tabs between its tokens.
pub fn escape_json(json: &str) -> Cow<'_, str> {
    replace_unsafe(json, |c, out| {
        for unit in c.encode_utf16(&mut [0; 2]) {
            out.push_str(&format!("\\u{unit:04x}"));
        }
    })
}

fn replace_unsafe(text: &str, spell: impl Fn(char, &mut String)) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut out = String::with_capacity(text.len() + 16);
    for c in text.chars() {
        if is_unsafe(c) {
            spell(c, &mut out)
        } else {
            out.push(c)
        }
    }
    Cow::Owned(out)
}

fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(
            c,
            // Direction marks, embeddings, overrides and isolates; line and paragraph separators.
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{206f}'
            // Characters that take no room, and fillers that look like none.
            | '\u{ad}' | '\u{34f}' | '\u{180e}' | '\u{200b}'..='\u{200d}' | '\u{2060}'..='\u{2065}'
            | '\u{feff}' | '\u{fff9}'..='\u{fffb}' | '\u{e0000}'..='\u{e007f}'
            | '\u{115f}' | '\u{1160}' | '\u{3164}' | '\u{ffa0}'
        )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_and_invisible_characters_are_spelled_out() {
        assert_eq!(
            escape("a\x1b[2J\r\n\t\x7f\u{9b}"),
            r"a\u{1b}[2J\r\n\t\u{7f}\u{9b}"
        );
        assert_eq!(
            escape("\u{202e}gpj\u{2066}\u{200b}"),
            r"\u{202e}gpj\u{2066}\u{200b}"
        );
    }

    #[test]
    fn ordinary_text_of_any_script_is_unchanged() {
        let text = r#"/café?q="東京" हिन्दी שלום C:\dir"#;
        assert_eq!(escape(text), text);
    }

    #[test]
    fn keys_that_would_look_alike_are_told_apart() {
        let keys = ["a\x1b", r"a\u{1b}", "a b", "a\u{a0}b", "a b ", " a b"];
        let shown = [
            r"a\u{1b}",
            r"a\\u{1b}",
            "a b",
            r"a\u{a0}b",
            r"a b\u{20}",
            r"\u{20}a b",
        ];
        assert_eq!(keys.map(escape_key), shown);
    }

    #[test]
    fn escaped_json_means_the_same() {
        let key = "\x1b\u{9b}\\\u{202e}\u{e0041}";
        let json = serde_json::to_string(key).unwrap();
        assert!(escape_json(&json).is_ascii());
        assert_eq!(
            serde_json::from_str::<String>(&escape_json(&json)).unwrap(),
            key
        );
    }
}
