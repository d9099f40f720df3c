//! `input.unnest`: hands on a record for each element, with the cells of all that holds it.

use super::{Extractor, Sink};
use crate::decode::Reason;
use crate::decode::selection::{Node, ROOT};
use crate::decode::values::Cell;

/// The most text that the records of one message may take from what holds them, all together. Each
/// works through it anew, so without this a message's cost could be the square of its size.
const MAX_SHARED_BYTES: usize = 1 << 30;

/// The way through the elements of one message.
struct Unnesting<'a> {
    position: usize,
    input: &'a str,
    /// Whether the innermost array was found, or an empty one on the way to it.
    is_found: bool,
    shared_bytes: usize,
}

impl Sink<'_> {
    /// An error is about the message, or about what is left of it.
    pub(super) fn hand_on_elements(&mut self, position: usize, input: &str) -> Result<(), Reason> {
        let mut unnesting = Unnesting {
            position,
            input,
            is_found: false,
            shared_bytes: 0,
        };
        self.is_empty = false;
        self.unnest(0, self.extractor.bytes_in_use(ROOT), &mut unnesting)?;
        unnesting.is_found.then_some(()).ok_or(Reason::Empty)
    }

    /// `outer_bytes` are those in use in all that holds the array at `depth`.
    fn unnest(
        &mut self,
        depth: usize,
        outer_bytes: usize,
        unnesting: &mut Unnesting,
    ) -> Result<(), Reason> {
        let list = self.selection().level(depth).ok_or(Reason::Empty)?;
        let Some(rows) = list.range(&self.extractor.values) else {
            return Ok(());
        };
        let is_innermost = self.selection().level(depth + 1).is_none();
        unnesting.is_found |= is_innermost || rows.is_empty();
        if is_innermost {
            unnesting.shared_bytes += outer_bytes.saturating_mul(rows.len());
            if unnesting.shared_bytes > MAX_SHARED_BYTES {
                return Err(Reason::TooLarge);
            }
        }
        let mark = self.extractor.values.mark();
        for row in rows {
            let values = &mut self.extractor.values;
            values.rewind(mark);
            match list.load(row, values) {
                Err(reason) => {
                    unnesting.is_found = true;
                    self.reject(unnesting.position, reason);
                }
                Ok(()) if !is_innermost => {
                    let bytes = outer_bytes + self.extractor.bytes_in_use(list.element);
                    self.unnest(depth + 1, bytes, unnesting)?;
                }
                Ok(()) if values.get(list.element) == Cell::Null => {
                    self.reject(unnesting.position, Reason::Empty);
                }
                Ok(()) => self.hand_on(unnesting.position, unnesting.input),
            }
        }
        Ok(())
    }
}

impl Extractor {
    /// About how many bytes the queries go through to read the fields in use below `node`.
    fn bytes_in_use(&self, node: Node) -> usize {
        let in_use =
            (self.selection.cells(node).iter()).filter(|x| self.selection.is_asked_for(**x));
        let bytes = |node: &Node| match self.values.get(*node) {
            Cell::Borrowed(span) | Cell::Written(span) => span.len(),
            Cell::Rows(span) => span.len() * size_of::<Cell>(),
            _ => 0,
        };
        in_use.map(bytes).sum()
    }
}
