//! Addresses as mail programs write them.

use super::{SEPARATORS, split_outside};

fn is_address(text: &str) -> bool {
    let has_both_sides = text.split_once('@').is_some_and(|(local, domain)| !local.is_empty() && !domain.is_empty());
    has_both_sides && !text.contains(|c: char| c.is_whitespace() || SEPARATORS.contains(&c) || "<>".contains(c))
}

/// The address in `Name <address>` or `address (Name)`. A switchboard puts a number there.
pub(super) fn bare_address(text: &str) -> Option<&str> {
    if text.ends_with(')') {
        return text.split_once(" (").map(|(address, _)| address).filter(|address| is_address(address));
    }
    let (name, address) = text.strip_suffix('>')?.rsplit_once('<')?;
    let address = address.trim().trim_start_matches("mailto:");
    let is_number = name.ends_with(' ') && address.parse::<u64>().is_ok();
    let is_one =
        || !split_outside(name, |c| SEPARATORS.contains(&c)).iter().rev().skip(1).any(|part| part.contains('@'));
    ((is_address(address) || is_number) && is_one()).then_some(address)
}

/// The entries of a list that is plainly one of addresses.
pub(super) fn address_list(cell: &str) -> Option<Vec<&str>> {
    let mut entries = Vec::new();
    let mut addresses = 0;
    // Outlook leaves the comma of `Smith, Ann <a@x>` outside quotes, so what precedes such an entry may be its name.
    let mut names = 0;
    for part in split_outside(cell, |c| SEPARATORS.contains(&c)) {
        if bare_address(part).is_some() {
            entries.truncate(entries.len() - names);
        } else if !is_address(part) {
            names += 1;
            entries.push(part);
            continue;
        }
        names = 0;
        addresses += 1;
        entries.push(part);
    }
    (addresses > 1 || (addresses == 1 && entries.len() == 1)).then_some(entries)
}
