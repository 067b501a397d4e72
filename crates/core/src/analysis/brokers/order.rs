//! What a team reaches along contacts that are in order.

use super::{Member, Tiers};
use crate::snapshot::{Adjacency, Contact, NoSequence, Snapshot, Walker};

fn ways(contacts: &[Contact], is_directed: bool) -> impl Iterator<Item = Contact> {
    contacts.iter().flat_map(move |contact| contact.ways(is_directed))
}

/// The graph on which every search keeps to the order.
pub(super) fn both_ways(snapshot: &Snapshot, is_directed: bool, tiers: &Tiers) -> Result<[Adjacency; 2], NoSequence> {
    // Searches use the times at a radius of one too.
    let contacts = snapshot.contacts_for(widest(tiers).max(2), |_| true)?;
    let [forward, backward] = snapshot.both_ways(is_directed);
    Ok([forward.in_order(ways(&contacts, is_directed), false), backward.in_order(ways(&contacts, is_directed), true)])
}

/// The same for only this team. It needs the times of no arcs but those on its paths of several steps, which are few.
pub(super) fn for_team(snapshot: &Snapshot, is_directed: bool, tiers: &Tiers, team: &[Member]) -> Option<Adjacency> {
    let [forward, _] = snapshot.both_ways(is_directed);
    let mut walker = Walker::new(forward.len());
    let mut is_sender = vec![false; forward.len()];
    for &Member { node, tier } in team.iter().filter(|member| tiers.radii[member.tier] > 1) {
        walker.around(forward, node, tiers.radii[tier] - 1).for_each(|sender| is_sender[sender as usize] = true);
    }
    let contacts = snapshot.contacts_for(widest(tiers), |ends| ends.iter().any(|&end| is_sender[end as usize])).ok()?;
    Some(forward.in_order(ways(&contacts, is_directed).filter(|contact| is_sender[contact.from as usize]), false))
}

fn widest(tiers: &Tiers) -> u32 {
    tiers.radii[tiers.radii.len() - 1]
}
