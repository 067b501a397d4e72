//! What each member does for the team.

use std::cmp::Reverse;

use super::{Broker, Member, Team, Tiers};
use crate::snapshot::{Adjacency, Snapshot, Walker};

pub(super) struct Description {
    pub teams: Vec<Team>,
    pub reached: usize,
    pub reached_in_order: Option<usize>,
}

/// The members of each tier, and how many nodes they reach together. It shares nothing with the searches.
pub(super) fn describe(
    snapshot: &Snapshot,
    [forward, backward]: [&Adjacency; 2],
    in_order: Option<&Adjacency>,
    tiers: &Tiers,
    team: &[Member],
) -> Description {
    const NONE: u32 = u32::MAX;
    const SEVERAL: u32 = u32::MAX - 1;
    let mut walker = Walker::new(forward.len());
    // By node: the place of the member that reaches it.
    let mut reached_by = vec![NONE; forward.len()];
    let mut is_reached_in_order = vec![false; forward.len()];
    let mut brokers = Vec::with_capacity(team.len());
    for (place, &Member { node, tier }) in (0..).zip(team) {
        let mut reaches = 0;
        for other in walker.around(forward, node, tiers.radii[tier]) {
            let by = &mut reached_by[other as usize];
            *by = if *by == NONE { place } else { SEVERAL };
            reaches += 1;
        }
        let reaches_in_order = in_order.map(|graph| {
            let ball = walker.around(graph, node, tiers.radii[tier]);
            ball.inspect(|&other| is_reached_in_order[other as usize] = true).count()
        });
        let uncontacted = backward.degree(node) == 0;
        let node = snapshot.name(node).into();
        brokers.push(Broker { node, reaches, reaches_alone: 0, uncontacted, reaches_in_order });
    }
    for &place in reached_by.iter().filter(|&&place| place < SEVERAL) {
        brokers[place as usize].reaches_alone += 1;
    }
    let mut teams: Vec<Team> =
        tiers.radii.iter().map(|&radius| Team { radius, nodes: Vec::new(), members: Vec::new() }).collect();
    for (member, mut broker) in team.iter().zip(brokers) {
        broker.uncontacted &= broker.reaches_alone == 1;
        teams[member.tier].nodes.push(broker.node.clone());
        teams[member.tier].members.push(broker);
    }
    for team in &mut teams {
        team.members.sort_by_key(|broker| Reverse(broker.reaches_alone));
    }
    Description {
        teams,
        reached: reached_by.iter().filter(|&&place| place != NONE).count(),
        reached_in_order: in_order.map(|_| is_reached_in_order.into_iter().filter(|&is_reached| is_reached).count()),
    }
}
