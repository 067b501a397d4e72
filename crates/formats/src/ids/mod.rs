//! What a cell that names an end stands for: one id, an address with a name, or a list of recipients.
//!
//! A cell is cut only on evidence. Addresses and quoted lists are their own. For anything else, `survey` looks at the
//! whole input, which only files allow: a stream's event must not depend on what came before it.

mod address;
mod literal;
pub(super) mod survey;

pub(super) use literal::split_outside;

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

use super::row::is_absent;
use address::{address_list, bare_address};
use literal::Literal;
use survey::{Lists, Verdict};

/// What may stand between recipients, from the surest on.
const SEPARATORS: [char; 3] = [';', '|', ','];

/// What the user of a bipartite graph must know.
pub const ABOUT_BIPARTITE: &str = "the graph is bipartite, with nodes such as src:3 and dst:3. It has no triangles, \
    so a node has at most one strong tie: the labels are a heavy matching, and do not tell which ties are close";

/// The value of `--split`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Split {
    #[default]
    OnEvidence,
    Never,
    At(char),
}

/// The survey is made when the first doubtful cell is met, so clean input never pays for it.
pub type LazyLists = LazyLock<Lists, Box<dyn FnOnce() -> Lists + Send>>;

#[derive(Clone, Debug, Default)]
pub struct IdRules {
    pub split: Split,
    pub folds_case: bool,
    /// Whether senders and recipients are different kinds of node.
    pub is_bipartite: bool,
    pub lists: Option<Arc<LazyLists>>,
}

/// A bit for each of the separators, one for the closing brackets of a list, and one for what is never plain.
const MARKS: [u8; 256] = {
    let mut marks = [0; 256];
    marks[b';' as usize] = 1;
    marks[b'|' as usize] = 2;
    marks[b',' as usize] = 4;
    marks[b']' as usize] = BRACKET;
    marks[b'}' as usize] = BRACKET;
    marks[b')' as usize] = BRACKET;
    marks[b'>' as usize] = ADDRESS;
    marks
};
const BRACKET: u8 = 8;
const ADDRESS: u8 = 16;

#[inline(always)]
fn marks(id: &str) -> u8 {
    id.bytes().fold(0, |all, byte| all | MARKS[usize::from(byte)])
}

/// Whether two ends are ids just as they stand. A mark that the sender has too is part of how ids are spelled.
#[inline(always)]
pub(super) fn are_plain(src: &str, dst: &str) -> bool {
    let of_dst = marks(dst);
    !matches!(src.as_bytes().last(), Some(b'>' | b')')) && (of_dst == 0 || of_dst & (ADDRESS | !marks(src)) == 0)
}

impl IdRules {
    /// Whether ends that `are_plain` may be taken as they stand.
    #[inline(always)]
    pub fn keeps_plain_ids(&self) -> bool {
        !self.folds_case && !self.is_bipartite && !matches!(self.split, Split::At(_))
    }

    /// The id of one node.
    pub fn id<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let id = bare_address(text).unwrap_or(text);
        if self.folds_case { id.to_lowercase().into() } else { id.into() }
    }

    /// The two ends as nodes. In a bipartite graph each says which kind it is.
    pub fn nodes<'a>(&self, [src, dst]: [Cow<'a, str>; 2]) -> [Cow<'a, str>; 2] {
        let node = |kind: &str, id: Cow<'a, str>| match self.is_bipartite && !is_absent(&id) {
            true => [kind, &id].concat().into(),
            false => id,
        };
        [node("src:", src), node("dst:", dst)]
    }

    /// The length of what [`nodes`](IdRules::nodes) puts before an id.
    pub fn kind_length(&self) -> usize {
        if self.is_bipartite { "src:".len() } else { 0 }
    }

    /// Adds the recipients in a cell to `parts`. Returns a separator if the cell was left whole in doubt.
    pub(super) fn recipients<'a>(&self, src: &str, cell: &'a str, parts: &mut Vec<&'a str>) -> Option<char> {
        match self.cut(src, cell) {
            Ok(found) => parts.extend(found),
            Err(doubt) => {
                parts.push(cell);
                return doubt;
            }
        }
        None
    }

    fn cut<'a>(&self, src: &str, cell: &'a str) -> Result<Vec<&'a str>, Option<char>> {
        let literal = Literal::of(cell);
        match (self.split, literal) {
            (Split::Never, _) => return Err(None),
            (Split::At(_), Some(literal)) => return Ok(literal.elements),
            (Split::At(mark), None) => return Ok(split_outside(cell, |c| c == mark)),
            (Split::OnEvidence, Some(literal)) if !src.starts_with(literal.opening) => {
                let is_list = literal.is_certain || self.lists.as_ref().is_some_and(|lists| lists.are_bracketed(cell));
                let is_doubtful = self.lists.is_none() && literal.opening == '{';
                return if is_list { Ok(literal.elements) } else { Err(is_doubtful.then_some(',')) };
            }
            (Split::OnEvidence, _) => {}
        }
        if let Some(addresses) = address_list(cell) {
            return Ok(addresses);
        }
        let mark = first_separator(cell, src).ok_or(None)?;
        match self.lists.as_ref().map_or(Verdict::Unclear, |lists| lists.verdict(cell, mark)) {
            Verdict::Lists => Ok(split_outside(cell, |c| c == mark)),
            Verdict::Ids => Err(None),
            Verdict::Unclear => Err(Some(mark)),
        }
    }
}

fn first_separator(cell: &str, src: &str) -> Option<char> {
    SEPARATORS.into_iter().find(|&mark| cell.contains(mark) && !src.contains(mark))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recipients(cell: &str) -> String {
        let (rules, mut parts) = (IdRules::default(), Vec::new());
        rules.recipients("ann", cell, &mut parts);
        parts.into_iter().map(|part| rules.id(part)).collect::<Vec<_>>().join(" + ")
    }

    #[test]
    fn a_cell_that_is_its_own_evidence_is_cut() {
        for cell in [
            "a@x, b@x",
            "a@x;b@x;",
            "a@x|b@x",
            "a@x,\n\tb@x",
            "\"Smith, Ann\" <a@x>, b@x",
            "Smith, Ann <a@x>; O'Neil, Bo <b@x>",
            "a@x (Smith, Ann), <b@x>",
            "['a@x', 'b@x']",
            "['a@x' 'b@x']",
            "[\"a@x\",\"b@x\"]",
            "[a@x, b@x]",
            "{a@x,NULL,\"b@x\"}",
            "('a@x', 'b@x')",
            "c(\"a@x\", \"b@x\")",
            "frozenset({'a@x', 'b@x'})",
        ] {
            assert_eq!(recipients(cell), "a@x + b@x", "{cell}");
        }
        assert_eq!(recipients("[\"O'Neil, Bo\", 'Cy']"), "O'Neil, Bo + Cy");
        assert_eq!(recipients("[7]"), "7");
        assert_eq!(recipients("\"Desk 1\" <101>"), "101");
    }

    #[test]
    fn any_other_stays_whole() {
        for cell in ["Smith, Ann", "auth0|17", "samlp|org|a@x", "[deleted]", "[::1]", "(1, 2)", "List<3>", "{\"id\":1}"]
        {
            assert_eq!(recipients(cell), cell);
        }
    }
}
