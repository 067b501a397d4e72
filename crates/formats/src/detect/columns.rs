//! Which field plays which part in an event.

use std::fmt;
use std::ops::{Index, IndexMut};

use strum::VariantArray;

use super::advice::{Naming, spell};
use super::pairs::{named_pairs, patterned};
use tiestream_core::quoted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Role {
    Src,
    Dst,
    Time,
    /// The time of day, when `Time` holds only the date.
    Clock,
    Weight,
    Item,
    Graph,
}

/// One value for each role.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Roles<T>(pub [T; 7]);

impl<T> Index<Role> for Roles<T> {
    type Output = T;
    fn index(&self, role: Role) -> &T {
        &self.0[role as usize]
    }
}

impl<T> IndexMut<Role> for Roles<T> {
    fn index_mut(&mut self, role: Role) -> &mut T {
        &mut self.0[role as usize]
    }
}

/// The field that each role is in.
pub type Columns = Roles<Option<usize>>;

impl Columns {
    pub fn of(pairs: &[(Role, usize)]) -> Columns {
        let mut columns = Columns::default();
        for &(role, at) in pairs.iter() {
            columns[role] = Some(at);
        }
        columns
    }

    pub fn role_at(&self, at: usize) -> Option<Role> {
        Role::VARIANTS.iter().copied().find(|&role| self[role] == Some(at))
    }

    /// Whether a row can say no more than a contact does.
    pub fn is_contact(&self) -> bool {
        [Role::Item, Role::Graph, Role::Clock].into_iter().all(|role| self[role].is_none())
    }

    pub fn has_ends(&self) -> bool {
        self.has_ends_with(&Roles::default())
    }

    /// `supplied` are the roles that come from elsewhere.
    pub fn has_ends_with(&self, supplied: &Roles<bool>) -> bool {
        let has = |role| self[role].is_some() || supplied[role];
        has(Role::Src) && (has(Role::Dst) || has(Role::Item))
    }
}

/// As `--columns` takes them.
impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |at| self.role_at(at).map_or("_".into(), |role| role.to_string());
        let last = self.0.iter().flatten().max().copied().unwrap_or(0);
        f.write_str(&(0..=last).map(name).collect::<Vec<_>>().join(","))
    }
}

/// The value of `--columns`.
#[derive(Clone, Debug, PartialEq)]
pub enum ColumnSpec {
    Positions(Columns),
    /// An empty name turns a role off. Roles without a name are detected.
    Names(Box<Roles<Option<String>>>),
}

/// A fingerprint of this is stored, so its spelling must never change.
impl fmt::Display for ColumnSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = match self {
            ColumnSpec::Positions(columns) => return columns.fmt(f),
            ColumnSpec::Names(names) => names,
        };
        let named = Role::VARIANTS.iter().filter_map(|&role| Some(format!("{role}={}", names[role].as_ref()?)));
        f.write_str(&named.collect::<Vec<_>>().join(","))
    }
}

/// A further `dst`, such as a mail's Cc.
#[derive(Clone, Debug, PartialEq)]
pub enum MoreDst {
    At(usize),
    Named(String),
}

/// A fingerprint of this is stored, so its spelling must never change.
impl fmt::Display for MoreDst {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            MoreDst::At(at) => write!(f, "dst@{at}"),
            MoreDst::Named(name) => write!(f, "dst={name}"),
        }
    }
}

impl MoreDst {
    pub fn position(&self, names: &[&str]) -> Option<usize> {
        match self {
            MoreDst::At(at) => Some(*at),
            MoreDst::Named(name) => position_of(name, names),
        }
    }
}

impl ColumnSpec {
    /// Reads `--columns`, in which `dst` may come more than once.
    pub fn parse(text: &str) -> Result<(ColumnSpec, Vec<MoreDst>), String> {
        let mut more = Vec::new();
        let mut positions = Columns::default();
        let mut names = Box::<Roles<Option<String>>>::default();
        for (at, part) in text.split(',').map(str::trim).enumerate().filter(|(_, part)| !matches!(*part, "_" | "")) {
            let (role, name) = match part.split_once('=') {
                Some((role, name)) => (role.trim(), name.trim()),
                None if text.contains('=') => return Err("give all columns by name or all by position".into()),
                None => (part, ""),
            };
            let unknown = |_| format!("{} is not one of src, dst, time, clock, weight, item, graph or _", quoted(role));
            let role: Role = role.parse().map_err(unknown)?;
            if role == Role::Dst && positions[role].is_some() {
                if name.starts_with('@') {
                    return Err("only the first dst can be a message's metadata".into());
                }
                more.push(if text.contains('=') { MoreDst::Named(name.into()) } else { MoreDst::At(at) });
                continue;
            } else if positions[role].replace(at).is_some() {
                return Err(format!("{role} is given twice"));
            }
            names[role] = Some(if name == "_" { String::new() } else { name.into() });
        }
        match text.contains('=') {
            true => Ok((ColumnSpec::Names(names), more)),
            false if positions.has_ends() => Ok((ColumnSpec::Positions(positions), more)),
            false => Err("name at least src and dst, as in src,dst,time".into()),
        }
    }
}

/// Names for the two ends that go together.
const ENDS: &[(&[&str], &[&str])] = &[
    (&["src"], &["dst", "dest", "tgt"]),
    (&["source"], &["target", "destination", "dest"]),
    (&["from"], &["to", "torecipients"]),
    (&["cip"], &["sip"]),
    (&["sa"], &["da"]),
    (&["saddr"], &["daddr"]),
    (&["sender"], &["recipient", "receiver", "recipients", "receivers"]),
    (&["caller"], &["callee"]),
    (&["follower"], &["followee", "followed"]),
    (&["startid"], &["endid"]),
    (&["u"], &["v"]),
    (&["i"], &["j"]),
    (&["a", "nodea", "usera"], &["b", "nodeb", "userb"]),
    (&["id1", "node1", "user1", "person1", "v1"], &["id2", "node2", "user2", "person2", "v2"]),
];
/// For each role, its names from the surest on.
const OTHERS: &[(Role, &[&str])] = &[
    (
        Role::Time,
        &[
            "timestamp",
            "time",
            "eventtime",
            "contacttime",
            "datetime",
            "ts",
            "unixts",
            "unixtime",
            "epoch",
            "createdat",
            "sentat",
            "date",
            "timeset",
            "t",
            "onset",
        ],
    ),
    (Role::Weight, &["weight", "duration", "w"]),
    (Role::Item, &["item", "hashtag"]),
    (Role::Graph, &["graph", "tenant"]),
];

/// Drops case, punctuation and a trailing unit in brackets: `Contact Time (s)` is `contacttime`.
pub fn plain(name: &str) -> String {
    let name = name.split(['(', '[']).next().unwrap_or(name);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A dotted name, and then each shorter start of it.
pub(crate) fn dotted_starts(path: &str) -> impl Iterator<Item = &str> {
    std::iter::once(path).chain(path.rmatch_indices('.').map(|(at, _)| &path[..at]))
}

/// The field with this name. A dotted name may lead into a nested object.
fn position_of(wanted: &str, names: &[&str]) -> Option<usize> {
    dotted_starts(wanted).find_map(|wanted| {
        let exact = names.iter().position(|name| *name == wanted);
        exact.or_else(|| names.iter().position(|name| name.to_lowercase() == wanted.to_lowercase()))
    })
}

pub(super) fn names_a_copy(name: &str) -> bool {
    ["cc", "bcc", "ccrecipients", "bccrecipients"].contains(&&*plain(name))
}

/// The warning for a mail's Cc and Bcc, if they are left out though the user has not chosen the recipients.
pub(crate) fn unread_copies(
    names: &[&str],
    columns: &Columns,
    given: Option<&Roles<Option<String>>>,
) -> Option<String> {
    let dst = columns[Role::Dst].filter(|_| given.is_none_or(|given| given[Role::Dst].is_none()))?;
    let copies: Vec<MoreDst> = (0..names.len()).filter(|&at| names_a_copy(names[at])).map(MoreDst::At).collect();
    let flag = copies.first().and_then(|_| spell(&Columns::of(&[(Role::Dst, dst)]), &copies, names, Naming::Keys))?;
    Some(format!("copies are not read as contacts; to read them, pass {flag}"))
}

/// The first field whose `plain` name is one of the aliases, with one of the suffixes.
fn find_alias(names: &[String], aliases: &[&str], suffixes: &[&str]) -> Option<usize> {
    let mut spellings = aliases.iter().flat_map(|alias| suffixes.iter().map(move |suffix| (alias, suffix)));
    spellings.find_map(|(alias, suffix)| names.iter().position(|name| name.strip_prefix(alias) == Some(suffix)))
}

fn find_end(names: &[String], aliases: &[&str]) -> Option<usize> {
    find_alias(names, aliases, &["", "id", "node", "nodeid", "user", "userid"])
}

/// Every pair of fields whose names say that they hold the ids of a sender and a recipient.
pub(super) fn named_ends(names: &[&str]) -> Vec<[usize; 2]> {
    let names: Vec<String> = names.iter().map(|name| plain(name)).collect();
    let usual = ENDS.iter().filter_map(|(src, dst)| Some([find_end(&names, src)?, find_end(&names, dst)?]));
    usual.chain(named_pairs(&names)).collect()
}

/// The question which of these fields are the ends.
fn ask_between(what: &str, readings: [Columns; 2], names: &[&str]) -> String {
    let flags: Vec<String> = readings.iter().filter_map(|reading| spell(reading, &[], names, Naming::Keys)).collect();
    let cure =
        if flags.len() == 2 { format!("pass {}", flags.join(" or ")) } else { "name them with --columns".into() };
    format!("{what}: {cure}")
}

/// Finds the roles among field names. Those that `given` names come first, and may be missing.
pub fn resolve(names: &[&str], given: Option<&Roles<Option<String>>>) -> Result<Columns, String> {
    resolve_beside_dates(names, given, |_| false)
}

/// The same where values are at hand: a `from` and a `to` that both hold dates are no ends.
pub(crate) fn resolve_beside_dates(
    names: &[&str],
    given: Option<&Roles<Option<String>>>,
    is_date: impl Fn(usize) -> bool,
) -> Result<Columns, String> {
    let mut columns = Columns::default();
    let given = |role: Role| given.and_then(|given| given[role].as_deref());
    for (role, wanted) in
        Role::VARIANTS.iter().filter_map(|&role| Some((role, given(role).filter(|name| !name.is_empty())?)))
    {
        columns[role] = position_of(wanted, names);
    }
    let unclaimed =
        |(at, name): (usize, &&str)| if columns.role_at(at).is_none() { plain(name) } else { String::new() };
    let free: Vec<String> = names.iter().enumerate().map(unclaimed).collect();
    let end = |aliases| find_end(&free, aliases);
    let are_dates = |src: usize, dst: usize| free[src].contains("from") && is_date(src) && is_date(dst);
    let pair = |(src, dst): &(&'static [&str], &'static [&str])| match (end(src), end(dst)) {
        (Some(src), Some(dst)) if are_dates(src, dst) => (None, None),
        found => found,
    };
    let pairs: Vec<_> = ENDS.iter().map(pair).collect();
    let mut complete: Vec<_> = pairs.iter().filter_map(|(src, dst)| src.zip(*dst)).collect();
    let halves = [pairs.iter().find_map(|pair| pair.0), pairs.iter().find_map(|pair| pair.1)];
    let is_open = [Role::Src, Role::Dst].into_iter().all(|end| given(end).is_none());
    if complete.is_empty() && halves.contains(&None) && is_open {
        complete = patterned(&free);
        complete.retain(|&(src, dst)| !are_dates(src, dst));
    }
    let ends = match complete[..] {
        [(a, b), (c, d), ..] if pairs[0] != (Some(a), Some(b)) && given(Role::Src).is_none() => {
            let readings = [(a, b), (c, d)].map(|(src, dst)| Columns::of(&[(Role::Src, src), (Role::Dst, dst)]));
            return Err(ask_between("two pairs of fields could be the ends", readings, names));
        }
        [(src, dst), ..] => [Some(src), Some(dst)],
        [] => halves,
    };
    // Beside a user, a source without a target is as likely to be a device or a channel.
    if let (Some(user), true) = (end(&["user", "author", "actor"]), complete.is_empty() && given(Role::Src).is_none())
        && let Some(source) = ends[0].filter(|&at| free[at] == "source" && ends[1].or(columns[Role::Dst]).is_some())
    {
        let mut readings = [columns; 2];
        readings[0][Role::Src] = Some(user);
        readings[1][Role::Src] = Some(source);
        return Err(ask_between("two fields could be the sender", readings, names));
    }
    let others = OTHERS.iter().map(|(role, aliases)| (*role, find_alias(&free, aliases, &["", "ms", "s", "utc"])));
    for (role, at) in [(Role::Src, ends[0]), (Role::Dst, ends[1])].into_iter().chain(others) {
        if given(role).is_none() {
            columns[role] = at;
        }
    }
    if let Some(&at) =
        columns.0.iter().flatten().find(|&&at| names.iter().filter(|name| **name == names[at]).count() > 1)
    {
        return Err(format!("two fields are named {}: rename one, or give --columns by position", quoted(names[at])));
    }
    Ok(columns)
}
