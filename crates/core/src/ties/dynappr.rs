//! The paper's Algorithm 1, on a wedge graph that stores every wedge. It is the baseline.
//!
//! It departs from the paper only to save work: a wedge without a price is deleted without a rescan, a rescan
//! stops once its edge is tight, and a tick's rescans wait until all its changes are in.

use super::{Labeller, TooManyWedges, Totals, count_wedges};
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// One side of a wedge. Both sides hold the price, so that a scan of an edge's wedges reads one array.
#[derive(Clone, Copy)]
struct Side {
    partner: EdgeId,
    /// Where the other side is in the partner's list.
    twin: u32,
    price: u64,
}

#[derive(Clone, Default)]
struct Vertex {
    weight: u64,
    wedges: Vec<Side>,
    strong: bool,
    dirty: bool,
}

#[derive(Default)]
pub(super) struct Dynappr {
    vertices: Vec<Vertex>,
    /// Apart from the vertices, because every scan reads its partners' slack.
    slack: Vec<u64>,
    neighbours: Vec<Vec<(NodeId, EdgeId)>>,
    /// For each neighbour of the node in hand, the edge to it.
    marks: Vec<EdgeId>,
    dirty: Vec<EdgeId>,
    wedge_count: u64,
    limit: u64,
    totals: Totals,
}

const UNMARKED: EdgeId = EdgeId::MAX;

impl Dynappr {
    pub fn new(limit: u64) -> Dynappr {
        Dynappr { limit, ..Dynappr::default() }
    }

    /// Notes that an edge's slack or label may change, and takes it out of the totals until then.
    fn touch(&mut self, edge: EdgeId) {
        let vertex = &mut self.vertices[edge as usize];
        if !std::mem::replace(&mut vertex.dirty, true) {
            self.dirty.push(edge);
            self.totals.remove(vertex.strong, vertex.weight);
        }
    }

    fn insert_wedge(&mut self, edge: EdgeId, partner: EdgeId) {
        let at = [edge, partner].map(|edge| self.vertices[edge as usize].wedges.len() as u32);
        self.vertices[edge as usize].wedges.push(Side { partner, twin: at[1], price: 0 });
        self.vertices[partner as usize].wedges.push(Side { partner: edge, twin: at[0], price: 0 });
        self.wedge_count += 1;
    }

    fn delete_wedge(&mut self, edge: EdgeId, at: usize) {
        self.clear_price(edge, at);
        let Side { partner, twin, .. } = self.vertices[edge as usize].wedges[at];
        for (owner, at) in [(edge, at), (partner, twin as usize)] {
            let wedges = &mut self.vertices[owner as usize].wedges;
            wedges.swap_remove(at);
            // While a clique forms, each of its edges is in many wedges for a moment.
            if wedges.capacity() > 4 * wedges.len() + 16 {
                wedges.shrink_to(2 * wedges.len());
            }
            if let Some(&moved) = wedges.get(at) {
                self.vertices[moved.partner as usize].wedges[moved.twin as usize].twin = at as u32;
            }
        }
        self.wedge_count -= 1;
    }

    fn clear_price(&mut self, edge: EdgeId, at: usize) {
        let Side { partner, twin, price } = self.vertices[edge as usize].wedges[at];
        if price > 0 {
            self.totals.lower_bound -= u128::from(price);
            for (owner, at) in [(edge, at), (partner, twin as usize)] {
                self.vertices[owner as usize].wedges[at].price = 0;
                self.slack[owner as usize] += price;
                self.touch(owner);
            }
        }
    }

    /// The edges from `a` and from `b` to each common neighbour. `lone` gets the other edges of both.
    fn triangles(&mut self, [a, b]: [NodeId; 2], mut lone: impl FnMut(EdgeId)) -> Vec<[EdgeId; 2]> {
        let mut common = Vec::new();
        for &(node, edge) in self.neighbours[a as usize].iter() {
            self.marks[node as usize] = edge;
        }
        for &(node, edge) in &self.neighbours[b as usize] {
            match std::mem::replace(&mut self.marks[node as usize], UNMARKED) {
                UNMARKED => lone(edge),
                from_a => common.push([from_a, edge]),
            }
        }
        for &(node, edge) in &self.neighbours[a as usize] {
            if std::mem::replace(&mut self.marks[node as usize], UNMARKED) != UNMARKED {
                lone(edge);
            }
        }
        common
    }

    fn add_edge(&mut self, edge: EdgeId, ends @ [a, b]: [NodeId; 2]) {
        let mut partners = Vec::with_capacity(self.neighbours[a as usize].len() + self.neighbours[b as usize].len());
        for mut pair in self.triangles(ends, |partner| partners.push(partner)) {
            pair.sort_unstable_by_key(|&edge| self.vertices[edge as usize].wedges.len());
            if let Some(at) = self.vertices[pair[0] as usize].wedges.iter().position(|side| side.partner == pair[1]) {
                self.delete_wedge(pair[0], at);
            }
        }
        self.vertices[edge as usize].wedges.reserve(partners.len());
        for partner in partners {
            self.insert_wedge(edge, partner);
        }
        self.neighbours[a as usize].push((b, edge));
        self.neighbours[b as usize].push((a, edge));
    }

    fn remove_edge(&mut self, edge: EdgeId, ends: [NodeId; 2]) {
        for at in (0..self.vertices[edge as usize].wedges.len()).rev() {
            self.delete_wedge(edge, at);
        }
        self.vertices[edge as usize].wedges = Vec::new();
        for end in ends {
            let list = &mut self.neighbours[end as usize];
            if let Some(at) = list.iter().position(|&(_, other)| other == edge) {
                list.swap_remove(at);
            }
        }
        for [one, other] in self.triangles(ends, |_| {}) {
            self.insert_wedge(one, other);
            if self.slack[one as usize] > 0 && self.slack[other as usize] > 0 {
                self.touch(one);
            }
        }
    }

    /// The paper's DecWeight and IncWeight.
    fn set_weight(&mut self, edge: EdgeId, weight: u64) {
        self.touch(edge);
        let old = std::mem::replace(&mut self.vertices[edge as usize].weight, weight);
        if weight < old {
            for at in 0..self.vertices[edge as usize].wedges.len() {
                self.clear_price(edge, at);
            }
        }
        self.slack[edge as usize] = weight - (old - self.slack[edge as usize]);
    }

    /// The paper's Update, on the wedges of one edge.
    fn raise_prices(&mut self, edge: EdgeId) {
        for at in 0..self.vertices[edge as usize].wedges.len() {
            if self.slack[edge as usize] == 0 {
                break;
            }
            let Side { partner, twin, .. } = self.vertices[edge as usize].wedges[at];
            let amount = self.slack[edge as usize].min(self.slack[partner as usize]);
            if amount > 0 {
                self.totals.lower_bound += u128::from(amount);
                for (owner, at) in [(edge, at), (partner, twin as usize)] {
                    self.vertices[owner as usize].wedges[at].price += amount;
                    self.slack[owner as usize] -= amount;
                }
                self.touch(partner);
            }
        }
    }
}

impl Labeller for Dynappr {
    fn update(&mut self, graph: &Graph, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), TooManyWedges> {
        self.vertices.resize_with(graph.edge_bound(), Vertex::default);
        self.slack.resize(graph.edge_bound(), 0);
        self.neighbours.resize_with(graph.node_bound(), Vec::new);
        self.marks.resize(graph.node_bound(), UNMARKED);
        for change in changes.iter().filter(|change| change.kind == ChangeKind::Removed) {
            self.remove_edge(change.edge, change.ends);
        }
        for change in changes {
            if change.kind == ChangeKind::Added {
                self.add_edge(change.edge, change.ends);
                if self.wedge_count > self.limit {
                    // Some may be of triangles whose last edge is yet to come.
                    let wedges = count_wedges(graph).0.max(self.wedge_count);
                    return Err(TooManyWedges { wedges, limit: self.limit });
                }
            }
            if change.kind != ChangeKind::Kept || change.weight != self.vertices[change.edge as usize].weight {
                self.set_weight(change.edge, change.weight);
            }
        }
        // Edges that this loop touches only lose slack, and need no rescan.
        for index in 0..self.dirty.len() {
            self.raise_prices(self.dirty[index]);
        }
        for edge in self.dirty.drain(..) {
            let vertex = &mut self.vertices[edge as usize];
            let strong = self.slack[edge as usize] > 0;
            vertex.dirty = false;
            self.totals.add(strong, vertex.weight);
            if std::mem::replace(&mut vertex.strong, strong) != strong {
                flips.push(edge);
            }
        }
        Ok(())
    }

    fn is_strong(&self, edge: EdgeId) -> bool {
        self.vertices[edge as usize].strong
    }

    fn totals(&self) -> Totals {
        self.totals
    }

    fn prices(&self) -> Vec<([EdgeId; 2], u64)> {
        let sides =
            (0..).zip(&self.vertices).flat_map(|(edge, vertex)| vertex.wedges.iter().map(move |side| (edge, side)));
        let priced = sides.filter(|(edge, side)| side.price > 0 && *edge < side.partner);
        priced.map(|(edge, side)| ([edge, side.partner], side.price)).collect()
    }
}
