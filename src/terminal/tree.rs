//! The order in which a list whose entries name their parents is drawn.

use std::collections::HashMap;

/// An entry's position in its list, and those of the entries that lie directly beneath it.
pub struct Branch {
    pub at: usize,
    pub children: Vec<Branch>,
}

/// No hierarchy has more levels. A report from elsewhere that claims more is drawn flatter.
const DEEPEST: usize = 8;

/// Takes each entry's key and parent. Every entry comes out once, and siblings keep their order.
pub fn of<'a>(entries: impl Iterator<Item = (&'a str, Option<&'a str>)>) -> Vec<Branch> {
    let entries: Vec<_> = entries.collect();
    let positions: HashMap<_, _> = (entries.iter().map(|(key, _)| *key)).zip(0..).collect();
    let parent = |at: &usize| positions.get(entries[*at].1?).copied();
    let mut children: HashMap<Option<usize>, Vec<usize>> = HashMap::new();
    for at in 0..entries.len() {
        let is_rooted = std::iter::successors(Some(at), parent)
            .nth(DEEPEST)
            .is_none();
        let parent = parent(&at).filter(|_| is_rooted);
        children.entry(parent).or_default().push(at);
    }
    beneath(None, &children)
}

fn beneath(parent: Option<usize>, children: &HashMap<Option<usize>, Vec<usize>>) -> Vec<Branch> {
    let branch = |at: &usize| Branch {
        at: *at,
        children: beneath(Some(*at), children),
    };
    (children.get(&parent).into_iter().flatten().map(branch)).collect()
}
