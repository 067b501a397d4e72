//! Two names that differ only in a word for each end, such as `from_address` and `to_address`.

/// The words for the sender and for the recipient.
#[rustfmt::skip]
const WORDS: &[(&str, &str)] = &[
    ("src", "dst"), ("src", "dest"), ("source", "target"), ("source", "destination"), ("source", "dest"),
    ("from", "to"), ("sender", "recipient"), ("sender", "receiver"), ("sending", "receiving"),
    ("orig", "dest"), ("orig", "resp"), ("origin", "destination"), ("origin", "dest"), ("originating", "terminating"),
    ("caller", "callee"), ("calling", "called"), ("caller", "called"), ("caller", "receiver"), ("payer", "payee"),
    ("originator", "beneficiary"), ("debtor", "creditor"), ("initiator", "responder"), ("client", "server"),
    ("follower", "followee"), ("follower", "followed"), ("outgoing", "incoming"), ("vertex1", "vertex2"),
    ("anumber", "bnumber"), ("aparty", "bparty"), ("ego", "alter"), ("tail", "head"),
];
/// What the rest of a name ends in if the field names a node, from the surest on.
#[rustfmt::skip]
const IDS: &[&str] = &[
    "idh", "ip", "addr", "address", "email", "number", "msisdn", "phone", "userid", "accountid", "account", "id",
    "host", "user", "name",
];
/// What it contains if the field only describes an end.
#[rustfmt::skip]
const ATTRIBUTES: &[&str] = &[
    "port", "idp", "byte", "pkt", "packet", "time", "date", "mask", "balance", "amount", "value", "bank", "currency",
    "country", "city", "region", "zone", "type", "count", "size", "tos", "ttl", "vlan", "local", "label", "class",
];

/// The pairs that are likeliest to be the ends. `names` are `plain`.
pub(super) fn patterned(names: &[String]) -> Vec<(usize, usize)> {
    let mut found = ranked_pairs(names);
    let best = found.iter().map(|&(rank, ..)| rank).min();
    found.retain(|&(rank, ..)| Some(rank) == best);
    found.dedup();
    found.into_iter().map(|(_, src, dst)| (src, dst)).collect()
}

/// All pairs whose names say that they hold ids.
pub(super) fn named_pairs(names: &[String]) -> impl Iterator<Item = [usize; 2]> {
    ranked_pairs(names).into_iter().filter(|&((rank, _), ..)| rank < IDS.len()).map(|(_, src, dst)| [src, dst])
}

/// Whether a `plain` name says that the field only describes an end.
pub(super) fn names_an_attribute(name: &str) -> bool {
    let is_attribute = |word: &&str| name.contains(word) && !name.contains("account") && !name.contains("airport");
    ATTRIBUTES.iter().any(is_attribute) || name.contains("balance")
}

fn ranked_pairs(names: &[String]) -> Vec<(Rank, usize, usize)> {
    // Real tables are narrower, and each name is compared with all.
    let names = &names[..names.len().min(512)];
    let mut found = Vec::new();
    for (src, name) in names.iter().enumerate().filter(|(_, name)| name.len() <= 64) {
        for (word, counterpart) in WORDS {
            for (at, _) in name.match_indices(word) {
                let (before, after) = (&name[..at], &name[at + word.len()..]);
                let other = [before, counterpart, after].concat();
                let Some(dst) = names.iter().position(|name| *name == other) else { continue };
                // An arc starts at its tail in graph theory, and at its head in a knowledge graph. Both put it first.
                let (src, dst) = if *word == "tail" { (src.min(dst), src.max(dst)) } else { (src, dst) };
                found.extend(rank(&[before, after].concat()).map(|rank| (rank, src, dst)));
            }
        }
    }
    found
}

/// Lower is surer, and a short name beats one with more words, such as `nat_src_ip`.
type Rank = (usize, usize);

fn rank(rest: &str) -> Option<Rank> {
    match IDS.iter().position(|id| rest.ends_with(id)) {
        _ if rest.is_empty() => Some((0, 0)),
        _ if names_an_attribute(rest) => None,
        // A hardware address is often only the next router's.
        Some(_) if rest.contains("l2") || rest.starts_with("mac") => Some((IDS.len(), 0)),
        Some(at) => Some((at, rest.len())),
        None => Some((IDS.len(), 0)),
    }
}

#[cfg(test)]
mod tests {
    use super::super::columns::plain;
    use super::*;

    #[test]
    fn the_pair_that_names_nodes_wins() {
        for (header, expected) in [
            (
                "ts,uid,id.orig_p,id.orig_h,id.resp_h,id.resp_p,orig_bytes,resp_bytes,orig_l2_addr,resp_l2_addr",
                &[(3, 4)][..],
            ),
            ("L4_SRC_PORT,L4_DST_PORT,IPV4_SRC_ADDR,IPV4_DST_ADDR", &[(2, 3)]),
            ("nat_src_ip,nat_dest_ip,src_ip,dest_ip", &[(2, 3)]),
            ("nameOrig,newbalanceOrig,nameDest,newbalanceDest", &[(0, 2)]),
            ("RecipientAddress,SenderAddress", &[(1, 0)]),
            ("SOURCE_SUBREDDIT,TARGET_SUBREDDIT", &[(0, 1)]),
            ("from_team,to_team,from_desk,to_desk", &[(0, 1), (2, 3)]),
            ("from_date,to_date,srcport,dstport", &[]),
        ] {
            assert_eq!(patterned(&header.split(',').map(plain).collect::<Vec<_>>()), expected, "{header}");
        }
    }
}
