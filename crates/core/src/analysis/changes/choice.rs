//! Which changes a round tells: those that are surprising among so many subjects, and one for each cause.

use hashbrown::{HashMap, HashSet};

use super::group_pairs::{GroupPair, Membership};
use super::series::{Evidence, Series, Side, Sort};
use super::structure::Trial;
use super::{Baseline, Candidate, Change, ChangeKind, GROUPS, Options, SENT, STRANGERS, Subject, TIES};

/// Only this much of `false_alarms` is spent, since each dispersion is only an estimate.
const MARGIN: f64 = 0.6;
/// So many nodes that rise at once are no coincidence.
const SEVERAL: usize = 3;

/// What is needed of all series of one sort. It is noted as each is updated, which spares further passes over them.
#[derive(Default)]
pub(super) struct Survey {
    /// By side: how many are judged, but are not far out.
    others: [usize; 2],
    /// The places of those that are.
    far_out: Vec<usize>,
}

impl Survey {
    #[inline]
    pub fn note(&mut self, place: usize, series: &Series, sort: Sort) {
        if series.is_far_out {
            return self.far_out.push(place);
        }
        for side in [Side::Below, Side::Above] {
            self.others[side as usize] += usize::from(series.is_judged(side, sort));
        }
    }
}

/// What a round's subjects are judged with.
pub(super) struct Judged<'a> {
    pub sorts: [Sort; 4],
    pub surveys: [Survey; 4],
    pub membership: &'a Membership,
    /// Only in a round that looks at the structure.
    pub is_spanner: Option<&'a dyn Fn(&str) -> bool>,
    pub has_given_groups: bool,
    pub options: Options,
}

impl ChangeKind {
    /// Its share of the false alarms. They add up to 1. Bursts are common and plain to see, so they get little.
    fn share(self) -> f64 {
        match self {
            ChangeKind::WentSilent | ChangeKind::NewContacts => 0.3,
            ChangeKind::TieFaded => 0.2,
            ChangeKind::NewSpanner => 0.1,
            ChangeKind::Surged | ChangeKind::TieGrew => 0.01,
            _ => 0.02,
        }
    }

    fn side(self) -> Side {
        use ChangeKind::*;
        if matches!(self, WentSilent | TieFaded | GroupsParted | CommunitySplit) { Side::Below } else { Side::Above }
    }
}

impl Judged<'_> {
    /// Allows for the number of subjects, as Bonferroni does, and keeps the change only if it is still surprising.
    fn allow_for(&self, subjects: usize, mut change: Change) -> Option<Change> {
        change.surprise -= (subjects.max(1) as f64 / (MARGIN * change.kind.share())).log10();
        (change.surprise >= -self.options.false_alarms.log10()).then_some(change)
    }

    /// The changes of one kind among the series of a sort, by place. They name nobody yet.
    fn search<'a>(
        &self,
        kind: ChangeKind,
        sort: usize,
        series_at: impl Fn(usize) -> &'a Series,
    ) -> Vec<(usize, Change)> {
        let Survey { others, far_out } = &self.surveys[sort];
        let (mut subjects, mut found) = (others[kind.side() as usize], Vec::<(usize, Evidence)>::new());
        for (place, series) in far_out.iter().map(|&place| (place, series_at(place))) {
            let evidence = series.evidence(kind.side(), self.sorts[sort]);
            subjects += usize::from(evidence.is_some() || series.is_judged(kind.side(), self.sorts[sort]));
            found.extend(evidence.map(|evidence| (place, evidence)));
        }
        let change =
            |(place, evidence)| Some((place, self.allow_for(subjects, Change::new(kind, Vec::new(), evidence))?));
        found.into_iter().filter_map(change).collect()
    }
}

fn excess(change: &Change) -> f64 {
    (change.observed - change.expected).abs()
}

impl Baseline {
    /// What finds no room among the `k` is left for the next round.
    pub(super) fn choose(&mut self, judged: &Judged) -> Vec<Change> {
        let mut candidates = self.of_structure(judged);
        for kinds in [
            [ChangeKind::WentSilent, ChangeKind::TieFaded, ChangeKind::GroupsParted],
            [ChangeKind::Surged, ChangeKind::TieGrew, ChangeKind::GroupsJoined],
        ] {
            let mut nodes = self.of_nodes(kinds[0], judged);
            let mut groups = self.of_groups(kinds[2], judged);
            self.leave_to_groups(&mut nodes, &groups, judged);
            candidates.extend(self.of_ties(kinds[1], &mut nodes, &mut groups, judged));
            candidates
                .extend(nodes.into_iter().map(|(place, change)| Candidate { change, subject: Subject::Node(place) }));
            candidates
                .extend(groups.into_iter().map(|(at, change)| Candidate { change, subject: Subject::Groups(at) }));
        }
        candidates.sort_by(|Candidate { change: one, .. }, Candidate { change: other, .. }| {
            let names = || (one.kind, &one.nodes, &one.groups).cmp(&(other.kind, &other.nodes, &other.groups));
            other.surprise.total_cmp(&one.surprise).then_with(names)
        });
        candidates.truncate(judged.options.k);

        for Candidate { change, subject } in &mut candidates {
            let side = change.kind.side();
            match *subject {
                Subject::Node(place) => self.nodes[place].settle(side),
                Subject::Tie(place) => self.ties[place].contacts.settle(side),
                Subject::Groups(place) => {
                    self.group_pairs[place].contacts.settle(side);
                    change.nodes = self.connectors(place, judged);
                }
                Subject::Spanner => self.joiners.settle(&change.nodes[0]),
                Subject::Trial(place) => self.trials[place].is_told = true,
            }
        }
        self.settle_ties_on_trial();
        candidates.into_iter().map(|candidate| candidate.change).collect()
    }

    /// A light tie that a split has cut, or a merger has made, may be sure only when the trial is long over.
    fn settle_ties_on_trial(&mut self) {
        let told = self.on_trial(|trial| trial.is_told);
        if told.is_empty() {
            return;
        }
        for tie in &mut self.ties {
            if let [Some(&one), Some(&other)] = tie.keys.map(|key| told.get(&key))
                && one == other
            {
                tie.contacts.settle(if self.trials[one].is_split() { Side::Below } else { Side::Above });
            }
        }
    }

    fn of_structure(&self, judged: &Judged) -> Vec<Candidate> {
        let (spanners, subjects) = self.joiners.changes();
        let spanners = spanners.into_iter().filter_map(|change| judged.allow_for(subjects, change));
        let spanners =
            spanners.filter(|change| judged.is_spanner.is_some_and(|is_spanner| is_spanner(&change.nodes[0])));
        let mut found: Vec<_> = spanners.map(|change| Candidate { change, subject: Subject::Spanner }).collect();
        for (place, trial) in self.trials.iter().enumerate() {
            let change = trial.change(|key| Some(self.nodes[self.place_of(key)?].name.as_str()));
            let change = change.and_then(|change| judged.allow_for(self.trials.len(), change));
            found.extend(change.map(|change| Candidate { change, subject: Subject::Trial(place) }));
        }
        found
    }

    /// By place. A surge that goes mostly to strangers is told as that.
    fn of_nodes(&self, kind: ChangeKind, judged: &Judged) -> HashMap<usize, Change> {
        let mut found = HashMap::from_iter(judged.search(kind, SENT, |place| &self.nodes[place].sent));
        if kind == ChangeKind::Surged {
            for (&place, change) in &mut found {
                let evidence = self.nodes[place].strangers.evidence(Side::Above, judged.sorts[STRANGERS]);
                let strangers = evidence.map(|evidence| Change::new(ChangeKind::NewContacts, Vec::new(), evidence));
                if let Some(strangers) = strangers.filter(|strangers| 2.0 * excess(strangers) >= excess(change)) {
                    *change = Change { surprise: change.surprise, ..strangers };
                }
            }
            found.extend(judged.search(ChangeKind::NewContacts, STRANGERS, |place| &self.nodes[place].strangers));
        }
        found.iter_mut().for_each(|(&place, change)| change.nodes = vec![self.nodes[place].name.to_string()]);
        found
    }

    /// By place, without the parts of a split. The connectors are named later.
    fn of_groups(&mut self, kind: ChangeKind, judged: &Judged) -> HashMap<usize, Change> {
        let mut found = judged.search(kind, GROUPS, |place| &self.group_pairs[place].contacts);
        found.retain_mut(|(place, change)| {
            let GroupPair { names, contacts } = &mut self.group_pairs[*place];
            if !judged.has_given_groups && self.trials.iter().any(|trial| trial.has_parts(names)) {
                contacts.settle(kind.side());
                return false;
            }
            change.groups = names.iter().map(|name| name.to_string()).collect();
            let size = |name| judged.membership.place(name).map_or(0, |at| judged.membership.size(at));
            change.sizes = names.iter().map(|name| size(name)).collect();
            judged.options.min_group <= 1 || change.sizes.iter().all(|&size| size as usize >= judged.options.min_group)
        });
        found.into_iter().collect()
    }

    /// The place of each node's trial, of those that are `wanted`. What changes within one waits for its outcome.
    fn on_trial(&self, wanted: impl Fn(&Trial) -> bool) -> HashMap<u64, usize> {
        let trials = self.trials.iter().enumerate().filter(|(_, trial)| wanted(trial));
        trials.flat_map(|(place, trial)| trial.members().map(move |key| (key, place))).collect()
    }

    /// Takes out the rises of nodes that follow from a merger, or of several that follow from two groups' joining.
    fn leave_to_groups(
        &mut self,
        nodes: &mut HashMap<usize, Change>,
        groups: &HashMap<usize, Change>,
        judged: &Judged,
    ) {
        let rising: Vec<usize> =
            nodes.iter().filter(|(_, it)| it.kind.side() == Side::Above).map(|(&at, _)| at).collect();
        if rising.is_empty() {
            return;
        }
        let group_of = |place: usize| judged.membership.group_of(place as u32);
        let mut joined = HashSet::new();
        for (_, pair) in self
            .group_pairs
            .iter()
            .enumerate()
            .filter(|(at, it)| groups.contains_key(at) || it.contacts.is_told(Side::Above))
        {
            let both = pair.names.each_ref().map(|name| judged.membership.place(name));
            if rising.iter().filter(|&&place| both.contains(&group_of(place))).count() >= SEVERAL {
                joined.extend(both.into_iter().flatten());
            }
        }
        let merging = self.on_trial(|trial| !trial.is_split());
        for place in rising {
            let is_told = merging.get(&self.nodes[place].key).map(|&trial| self.trials[trial].is_told);
            let has_cause = is_told == Some(true) || group_of(place).is_some_and(|group| joined.contains(&group));
            if has_cause {
                self.nodes[place].settle(Side::Above);
            }
            if has_cause || is_told.is_some() {
                nodes.remove(&place);
            }
        }
    }

    /// The changes of ties that have no larger cause. One that is most of an end's surge, or of two communities'
    /// change, takes the place of that.
    fn of_ties(
        &mut self,
        kind: ChangeKind,
        nodes: &mut HashMap<usize, Change>,
        groups: &mut HashMap<usize, Change>,
        judged: &Judged,
    ) -> Vec<Candidate> {
        let side = kind.side();
        let changed = judged.search(kind, TIES, |place| &self.ties[place].contacts);
        let on_trial = self.on_trial(|_| !changed.is_empty());
        let mut found = Vec::new();
        let (mut explained, mut explained_pairs) = (Vec::new(), Vec::new());
        for (place, mut change) in changed {
            let tie = &self.ties[place];
            let trial = on_trial.get(&tie.keys[0]).filter(|&trial| on_trial.get(&tie.keys[1]) == Some(trial));
            let is_told = trial.map(|&trial| self.trials[trial].is_told);
            let Some(ends) = self.ends_of(tie).filter(|_| is_told != Some(false)) else { continue };
            let is_most_of = |end: &Change| end.kind == ChangeKind::Surged && 2.0 * excess(&change) >= excess(end);
            let is_cause = |end: usize| match nodes.get(&end) {
                Some(own) => !is_most_of(own),
                None => self.nodes[end].sent.is_told(side),
            };
            let pair =
                judged.membership.pair_of(ends.map(|end| end as u32)).and_then(|pair| self.group_pair(pair, judged));
            let is_pairs_doing = |at: usize| match groups.get(&at) {
                Some(own) => excess(&change) < 0.75 * excess(own),
                None => self.group_pairs[at].contacts.is_told(side),
            };
            if is_told.is_some() || ends.into_iter().any(is_cause) || pair.is_some_and(is_pairs_doing) {
                self.ties[place].contacts.settle(side);
                continue;
            }
            explained.extend(ends);
            explained_pairs.extend(pair.filter(|_| !judged.has_given_groups));
            change.nodes = ends.map(|end| self.nodes[end].name.to_string()).into();
            change.nodes.sort_unstable();
            found.push(Candidate { change, subject: Subject::Tie(place) });
        }
        for end in explained.into_iter().filter(|end| nodes.remove(end).is_some()) {
            self.nodes[end].sent.settle(side);
        }
        for pair in explained_pairs.into_iter().filter(|pair| groups.remove(pair).is_some()) {
            self.group_pairs[pair].contacts.settle(side);
        }
        found
    }

    fn group_pair(&self, places: [u32; 2], judged: &Judged) -> Option<usize> {
        let names = places.map(|place| judged.membership.name(place));
        self.group_pairs.binary_search_by_key(&names, |pair| pair.names.each_ref().map(|name| name.as_str())).ok()
    }

    /// The nodes that have carried most between a pair of groups, in what is remembered.
    fn connectors(&self, pair: usize, judged: &Judged) -> Vec<String> {
        let wanted = self.group_pairs[pair].names.each_ref().map(|name| judged.membership.place(name));
        let is_member = |&(place, _): &(u32, _)| wanted.contains(&judged.membership.group_of(place));
        let members: HashMap<u64, u32> =
            (0..).zip(&self.nodes).filter(is_member).map(|(at, node)| (node.key, at)).collect();
        let mut carried = HashMap::<u32, f32>::new();
        for tie in &self.ties {
            if let [Some(&a), Some(&b)] = tie.keys.map(|key| members.get(&key))
                && judged.membership.pair_of([a, b]).is_some()
            {
                [a, b].into_iter().for_each(|end| *carried.entry(end).or_default() += tie.contacts.count);
            }
        }
        let mut carried: Vec<_> = carried.into_iter().map(|(end, sum)| (sum, &self.nodes[end as usize].name)).collect();
        carried.sort_by(|one, other| other.0.total_cmp(&one.0).then(one.1.cmp(other.1)));
        carried.into_iter().take(judged.options.connectors).map(|(_, name)| name.to_string()).collect()
    }
}
