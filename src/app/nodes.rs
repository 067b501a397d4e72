//! The nodes of a labelled window, with the roles that the analyses gave them.

use std::collections::BTreeMap;

use super::suite::{Answer, Suite};
use crate::model::weight::Weight;
use crate::record::Node;
use crate::snapshot::{Capture, Snapshot};
use crate::support::stop::Stop;

#[derive(Clone, Default, serde::Serialize)]
pub(crate) struct Role {
    /// The rank, from 1, and the score.
    pub spanner: Option<(u64, f64)>,
    pub broker_radius: Option<u32>,
    /// The items, if it is an effector. There are none where the analysis had none.
    pub effector_of: Option<Vec<String>>,
    pub recommended: Vec<String>,
}

#[derive(Clone, Default)]
pub(crate) struct Roles {
    pub by_node: BTreeMap<String, Role>,
    is_analysed: bool,
}

impl Roles {
    pub fn of(answers: &[Answer]) -> Roles {
        let mut roles = Roles::default();
        if !answers.is_empty() {
            roles.add(answers);
        }
        roles
    }

    fn role(&mut self, node: &str) -> &mut Role {
        self.by_node.entry(node.into()).or_default()
    }

    pub fn add(&mut self, answers: &[Answer]) {
        self.is_analysed = true;
        for answer in answers {
            match answer {
                Answer::Spanners(found) => {
                    for (rank, one) in (1..).zip(&found.nodes) {
                        self.role(&one.node).spanner = Some((rank, one.score));
                    }
                }
                Answer::Brokers(found) => {
                    for team in &found.teams {
                        for member in &team.nodes {
                            self.role(member).broker_radius = Some(team.radius);
                        }
                    }
                }
                Answer::Effectors(found) => {
                    for (effector, _) in found.credited() {
                        self.role(effector).effector_of.get_or_insert_default().extend(found.item.clone());
                    }
                }
                Answer::Links(found) if !found.links.is_empty() => {
                    self.role(&found.node).recommended = found.links.iter().map(|link| link.node.clone()).collect();
                }
                Answer::Links(_) | Answer::LinkReport(_) => {}
            }
        }
    }
}

/// Passes on each node that has a tie, those with most first. `labels` are the weight and strength of each pair.
pub(crate) fn list_nodes(
    capture: Capture,
    labels: &[(u64, bool)],
    roles: &Roles,
    suite: &Suite,
    stop: &Stop,
    mut out: impl FnMut(&Node),
) {
    let snapshot = Snapshot::build(capture);
    // Only a stop makes it fail.
    let Ok(communities) = suite.communities(&snapshot, stop) else { return };
    let communities: hashbrown::HashMap<&str, String> = communities.into_iter().collect();
    let mut sums = vec![(0, 0, 0); snapshot.node_count()];
    for (ends, &(weight, is_strong)) in snapshot.pairs().zip(labels) {
        for end in ends {
            let (ties, strong_ties, total) = &mut sums[end as usize];
            *ties += 1;
            *strong_ties += u64::from(is_strong);
            *total += u128::from(weight);
        }
    }
    let no_role = Role::default();
    for (number, (ties, strong_ties, weight)) in (0..).zip(sums) {
        let node = snapshot.name(number);
        let role = roles.by_node.get(node).unwrap_or(&no_role);
        out(&Node {
            node,
            ties,
            strong_ties,
            weight: Weight(weight),
            community: communities.get(node).map_or("", String::as_str),
            analysed: roles.is_analysed,
            spanner_rank: role.spanner.map_or(0, |(rank, _)| rank),
            broker_radius: role.broker_radius.map_or(0, u64::from),
            effector: role.effector_of.is_some(),
            recommended_links: role.recommended.len() as u64,
        });
    }
}
