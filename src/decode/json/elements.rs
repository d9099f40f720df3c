//! The elements of the JSON arrays that are read one by one.

use super::parser::Parser;
use super::scan::Fault;
use super::shapes::Shapes;
use crate::decode::Reason;
use crate::decode::arrays::Element;
use crate::decode::selection::{Node, UNWANTED};
use crate::decode::values::{Cell, Values};

/// What a reader keeps from one array to the next.
#[derive(Default)]
pub struct ArrayState {
    /// By the node that elements are read into.
    shapes: Vec<Shapes>,
    /// How many more bytes may be searched for the ends of bad elements. It keeps a text full of
    /// them from taking quadratic time.
    pub allowance: usize,
}

pub struct JsonElement<'a, 'b> {
    pub parser: &'a mut Parser<'b>,
    pub start: usize,
    pub depth: usize,
    /// Set by each reading.
    pub end: usize,
}

impl Element for JsonElement<'_, '_> {
    type Error = Fault;

    fn values(&mut self) -> (&mut Values, &str) {
        (self.parser.values, self.parser.text)
    }

    #[inline]
    fn read(&mut self, node: Node) -> Result<(), Fault> {
        let (parser, start) = (&mut *self.parser, self.start);
        let selection = parser.selection;
        if node == UNWANTED {
            self.end = parser.value(start, node, self.depth)?;
            return Ok(());
        }
        // Whether a record is valid must not depend on the shapes learnt so far. So the depth is
        // the same for every element, and no rows are added before a shape may turn out wrong.
        let depth = selection.depth(node);
        let has_shape = parser.text.as_bytes().get(start) == Some(&b'{')
            && !selection.has_lists(node)
            && selection.array(node).is_none();
        let Some((state, padded)) = parser.arrays.as_mut().filter(|_| has_shape) else {
            self.end = parser.value(start, node, depth)?;
            return Ok(());
        };
        if state.shapes.len() <= node {
            state.shapes.resize_with(node + 1, Shapes::default);
        }
        let (mut shapes, padded) = (std::mem::take(&mut state.shapes[node]), *padded);
        let end = match shapes.read(parser, padded, start) {
            Some(end) => Ok(end),
            None => unfamiliar(parser, &mut shapes, start, node, depth),
        };
        if let Some((state, _)) = &mut parser.arrays {
            state.shapes[node] = shapes;
        }
        parser.values.set(node, Cell::Container);
        self.end = end?;
        Ok(())
    }

    fn skip(&mut self, fault: Fault) -> Result<Reason, Fault> {
        let bytes = self.parser.text.as_bytes();
        let (state, _) = self.parser.arrays.as_mut().ok_or(fault)?;
        let rest = bytes.get(self.start..).unwrap_or_default();
        let found = length(&rest[..rest.len().min(state.allowance)]);
        let (Ok(searched) | Err(searched)) = found;
        state.allowance -= searched;
        self.end = self.start + found.map_err(|_| fault)?;
        Ok(fault.reason)
    }
}

#[inline(never)]
fn unfamiliar(
    parser: &mut Parser,
    shapes: &mut Shapes,
    start: usize,
    node: Node,
    depth: usize,
) -> Result<usize, Fault> {
    let (learns, mut holes) = (shapes.wants_to_learn(), Vec::new());
    let mut learner = Parser {
        text: parser.text,
        selection: parser.selection,
        values: parser.values,
        holes: learns.then_some(&mut holes),
        arrays: (parser.arrays.as_mut()).map(|(state, padded)| (&mut **state, *padded)),
        copy_at: None,
    };
    let end = learner.members(start + 1, node, depth + 1)?;
    if learns {
        shapes.learn(&parser.text.as_bytes()[..end], start, &holes);
    }
    Ok(end)
}

/// The length of a malformed element, by its quotes and brackets alone, or else how far that was
/// looked for. A record that was cut off must not swallow the one on the next line.
fn length(bytes: &[u8]) -> Result<usize, usize> {
    let (mut open, mut is_in_string, mut at) = (0_usize, false, 0);
    while let Some(&byte) = bytes.get(at) {
        match byte {
            b'\n' if is_in_string || bytes.get(at + 1) == Some(&b'{') => return Err(at),
            b'\\' if is_in_string => at += 1,
            b'"' => is_in_string = !is_in_string,
            _ if is_in_string => {}
            b'{' | b'[' => open += 1,
            b',' | b']' | b'}' if open == 0 => return if at > 0 { Ok(at) } else { Err(0) },
            b']' | b'}' => open -= 1,
            _ => {}
        }
        at += 1;
    }
    Err(bytes.len())
}
