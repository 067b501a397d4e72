//! One subject's count from round to round, and how unlikely its latest rounds are.
//!
//! A *series* keeps sums that fade with time. They give its *rate*, which is its count for a unit of the stream's traffic,
//! and its *dispersion*, which is how much more it varies than a Poisson count would. A *streak* is the latest rounds,
//! for as long as they are together far below or far above the rate. It is Page's cumulative sum.

use serde::{Deserialize, Serialize};

use super::pace::{Exposure, Pace};
use super::tail::NegativeBinomial;

/// A streak lasts while its count is under the first multiple of the expected, or over the second.
const STREAK_FACTORS: [f32; 2] = [0.2, 2.5];
/// Only a series whose faded count and rounds are this high is regular, and can be missed. A short burst is not.
const REGULAR_COUNT: f32 = 20.0;
const REGULAR_ROUNDS: f32 = 3.5;
/// A series gets its detail at the first count, and loses it under the second.
const DETAILED_COUNT: [f32; 2] = [8.0, 3.0];
/// A streak is news only if it is this many times any that has ended.
const RECORD_FACTOR: f32 = 2.0;
/// The dispersion of its sort counts for as much as so many rounds of its own.
const PRIOR_ROUNDS: f32 = 4.0;
/// Until a series has had so many rounds, it takes any count as it comes.
const LEARNING_ROUNDS: f32 = 2.5;
const LEAST_DISPERSION: f32 = 0.03;
/// Real bursts have a longer tail than the model's, and their size is measured without the longest.
const BURST_MARGIN: f32 = 2.0;
/// That of a stream of which nothing is known yet.
pub(super) const FIRST_DISPERSION: f32 = 0.3;

/// Arrays of two that go by side have this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    Below,
    Above,
}

/// What all series of one sort are judged with.
#[derive(Clone, Copy)]
pub(super) struct Sort {
    /// That of all of them together, by side.
    pub dispersion: [f32; 2],
    /// The most that one round can add to it, by side. A past burst makes another likely, but hardly a silence.
    pub most_dispersion: [f32; 2],
    /// The size of the stream's `Bursts`, if it counts contacts.
    pub burst: Option<f32>,
    /// The most by which bursts may raise a busy subject's low side. Its own is capped in each round, and so too small.
    pub most_raise: f32,
    /// How many rounds of its own a series needs before it can rise.
    pub least_rounds: f32,
    /// A streak matters from this difference to the expected, by side, and a high one from this multiple of it.
    pub least_size: [f32; 2],
    pub least_factor: f32,
}

/// Weighted sums by side, of which the means are dispersions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Dispersion {
    sums: [f32; 2],
    weight: f32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Series {
    pub count: f32,
    traffic: f32,
    rounds: f32,
    /// Whether a streak is large enough to matter. It spares most series a look at their detail.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_far_out: bool,
    /// Most subjects are too small ever to need it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    detail: Option<Box<Detail>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Detail {
    dispersion: Dispersion,
    /// How many of the faded rounds have had a count. All before the detail are taken as one.
    #[serde(default)]
    active: f32,
    streaks: [Option<Streak>; 2],
    /// The largest streaks that have ended. One like those is the subject's own rhythm, such as its nights.
    records: [f32; 2],
    /// The rate before a surge that was told, and how little the past has faded in the surge. To go back to that rate is
    /// no silence, unless the surge has lasted so long as to be the new normal.
    before_surge: Option<[f32; 2]>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Streak {
    /// In microseconds.
    since: i64,
    /// The series as it was before. `doubt` is the relative variance of that rate.
    rate: f32,
    dispersion: f32,
    doubt: f32,
    is_judged: bool,
    observed: f32,
    /// The sum of the rounds' expected counts, and of their squares.
    expected: f32,
    squares: f32,
    /// The streak ends when this is down to zero.
    lead: f32,
    /// How much of the past has faded since it began. From a half on it is the new normal, and no news.
    faded: f32,
    is_told: bool,
}

/// A streak that may be a change.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    pub since: i64,
    pub observed: f64,
    pub expected: f64,
    /// The logarithm of the chance of a count that far out, had nothing changed.
    pub ln_chance: f64,
}

impl Dispersion {
    /// As if so many rounds more had had the `usual` one.
    pub fn estimate(self, usual: [f32; 2], rounds: f32) -> [f32; 2] {
        [0, 1].map(|side| ((self.sums[side] + usual[side] * rounds) / (self.weight + rounds)).max(LEAST_DISPERSION))
    }

    pub fn add(&mut self, other: Dispersion) {
        self.sums = [0, 1].map(|side| self.sums[side] + other.sums[side]);
        self.weight += other.weight;
    }

    pub fn fade(&mut self, keep: f32) {
        self.sums = self.sums.map(|sum| sum * keep);
        self.weight *= keep;
    }

    /// What one count says, of which `mean` was expected with this `doubt`. Small counts say little.
    fn of(count: f32, mean: f32, doubt: f32, sort: Sort) -> Dispersion {
        let weight = (mean / (mean + 1.0 / FIRST_DISPERSION)).powi(2);
        let excess = (((count - mean).powi(2) - mean) / (mean * mean) - doubt) * weight;
        match excess.is_finite() {
            true => Dispersion { sums: sort.most_dispersion.map(|most| excess.min(most)), weight },
            false => Dispersion::default(),
        }
    }
}

impl Streak {
    fn size(&self) -> f32 {
        (self.observed - self.expected).abs()
    }
}

impl Series {
    /// One that has had a round of this much traffic, with no count.
    pub fn after_nothing(traffic: f32) -> Series {
        Series { traffic, ..Series::default() }
    }

    /// One that has had this `count` in the time of another.
    pub fn as_old_as(other: &Series, count: f32) -> Series {
        Series { count, is_far_out: false, detail: None, ..*other }
    }

    pub fn younger([one, other]: [&Series; 2]) -> &Series {
        if one.rounds < other.rounds { one } else { other }
    }

    pub fn rounds(&self) -> f32 {
        self.rounds
    }

    /// Its subject has other members now, who have had this `count`. What has been told stays so.
    pub fn restate(&mut self, count: f32) {
        self.count = count;
        for slot in self.detail.iter_mut().flat_map(|detail| &mut detail.streaks) {
            slot.take_if(|streak| !streak.is_told);
        }
    }

    /// Whether it is large and old enough to be judged on this side. The threshold allows for all that are.
    pub fn is_judged(&self, side: Side, sort: Sort) -> bool {
        match side {
            Side::Below => self.rounds >= REGULAR_ROUNDS && self.count >= REGULAR_COUNT,
            Side::Above => self.rounds >= sort.least_rounds,
        }
    }

    /// Whether a low streak of it may come to be told.
    pub fn may_be_missed(&self, sort: Sort) -> bool {
        self.is_judged(Side::Below, sort) || self.streak(Side::Below).is_some_and(|streak| streak.is_judged)
    }

    /// Takes a round's count, and returns what that says of the dispersion.
    #[inline]
    pub fn observe(&mut self, count: f32, exposure: Exposure, pace: &Pace, sort: Sort) -> Dispersion {
        let has_past = self.traffic >= 1e-3;
        let is_detailed = has_past && self.count + count >= DETAILED_COUNT[usize::from(self.detail.is_some())];
        if !is_detailed {
            (self.detail, self.is_far_out) = (None, false);
        }
        let seen = if is_detailed { self.add_to_detail(count, exposure, pace, sort) } else { Dispersion::default() };
        // One flood must not make a new normal, though several in a row do.
        let is_known = is_detailed && self.rounds >= LEARNING_ROUNDS;
        let most = if is_known { 4.0 * self.count / self.traffic * exposure.judged[1] + 10.0 } else { count };
        self.count = self.count * pace.keep + count.min(most);
        self.traffic = self.traffic * pace.keep + exposure.actual;
        self.rounds = self.rounds * pace.age + pace.weight;
        seen
    }

    fn add_to_detail(&mut self, count: f32, exposure: Exposure, pace: &Pace, sort: Sort) -> Dispersion {
        let is_judged = [Side::Below, Side::Above].map(|side| pace.is_ready && self.is_judged(side, sort));
        // Jeffreys's half a contact keeps the rate above zero.
        let rate = (self.count + 0.5) / self.traffic;
        let detail = self.detail.get_or_insert_with(|| Box::new(Detail { active: 1.0, ..Detail::default() }));
        let own = detail.dispersion.estimate(sort.dispersion, PRIOR_ROUNDS);
        let mean = rate * exposure.judged[1];
        let dispersion = detail.with_bursts(own, sort, mean, self.count, self.rounds);
        let doubt_of = |dispersion: f32| 1.0 / (self.count + 0.5) + dispersion / self.rounds.max(1.0);
        let doubt = dispersion.map(doubt_of);
        detail.active = detail.active * pace.age + if count > 0.0 { pace.weight } else { 0.0 };
        for (at, side) in [Side::Below, Side::Above].into_iter().enumerate() {
            let (dispersion, doubt, is_judged) = (dispersion[at], doubt[at], is_judged[at]);
            let rate = detail.before_surge.filter(|_| side == Side::Below).map_or(rate, |[before, _]| before.min(rate));
            let fresh = Streak { since: pace.start, rate, dispersion, doubt, is_judged, ..Streak::default() };
            detail.follow(side, fresh, count, exposure.judged[at], pace);
        }
        let seen = Dispersion::of(count, rate * exposure.actual, doubt_of(own[0]), sort);
        if let Some([before, rest]) = &mut detail.before_surge {
            *rest *= if count > STREAK_FACTORS[1] * *before * exposure.actual { pace.age } else { 1.0 };
        }
        let is_surging = detail.streaks[Side::Above as usize].is_some();
        detail.before_surge.take_if(|&mut [before, rest]| rest < 0.5 || (!is_surging && rate < 1.5 * before));
        detail.dispersion.fade(pace.age);
        detail.dispersion.add(seen);
        let is_large = |at: usize| detail.streaks[at].is_some_and(|streak| streak.size() >= sort.least_size[at]);
        self.is_far_out = is_large(0) || is_large(1);
        seen
    }

    fn streak(&self, side: Side) -> Option<&Streak> {
        self.detail.as_ref()?.streaks[side as usize].as_ref()
    }

    /// The streak on this side, if it is far enough out to matter and is still news.
    #[inline]
    pub fn evidence(&self, side: Side, sort: Sort) -> Option<Evidence> {
        if self.is_far_out { self.weigh_streak(side, sort) } else { None }
    }

    fn weigh_streak(&self, side: Side, sort: Sort) -> Option<Evidence> {
        let streak = self.streak(side).filter(|streak| streak.is_judged && !streak.is_told && streak.faded < 0.5)?;
        let is_far = match side {
            Side::Below => streak.observed <= STREAK_FACTORS[0] * streak.expected,
            Side::Above => streak.observed >= sort.least_factor * streak.expected,
        };
        let record = self.detail.as_ref()?.records[side as usize];
        if !is_far || streak.size() < sort.least_size[side as usize].max(RECORD_FACTOR * record) {
            return None;
        }
        // The sum of the rounds' counts, with the variance that they and the unknown rate give it.
        let (observed, mean) = (f64::from(streak.observed), f64::from(streak.expected));
        let dispersion = f64::from(streak.dispersion * streak.squares) / (mean * mean) + f64::from(streak.doubt);
        let counts = NegativeBinomial { mean, dispersion };
        let ln_chance = if side == Side::Below { counts.ln_at_most(observed) } else { counts.ln_at_least(observed) };
        ln_chance.is_finite().then_some(Evidence { since: streak.since, observed, expected: mean, ln_chance })
    }

    pub fn is_told(&self, side: Side) -> bool {
        self.streak(side).is_some_and(|streak| streak.is_told)
    }

    /// The streak on this side has been told, or its cause has.
    pub fn settle(&mut self, side: Side) {
        if let Some(detail) = &mut self.detail
            && let Some(streak) = &mut detail.streaks[side as usize]
        {
            streak.is_told = true;
            if side == Side::Above {
                detail.before_surge = Some([detail.before_surge.map_or(streak.rate, |it| it[0].min(streak.rate)), 1.0]);
            }
        }
    }
}

impl Detail {
    /// Its `own` dispersions, raised for the stream's bursts, of which it has had too few to show their size. A round
    /// expects `mean` of it. A steady subject keeps its own, however large the bursts of others are.
    fn with_bursts(&self, own: [f32; 2], sort: Sort, mean: f32, count: f32, rounds: f32) -> [f32; 2] {
        let Some(burst) = sort.burst else { return own };
        let idle_share = (1.0 - self.active / rounds).max(0.0);
        let own_burst = count / self.active.max(1.0);
        let if_idle = idle_share * (BURST_MARGIN * (burst - 1.0)).max(own_burst - 1.0) / mean;
        let if_busy = ((burst - 1.0) / mean).min(sort.most_raise * own[0]);
        [own[0].max(if_idle).max(if_busy), own[1] + if_idle]
    }

    /// Adds a round that counts as this much `traffic` to the streak on this side, or to a `fresh` one.
    fn follow(&mut self, side: Side, fresh: Streak, count: f32, traffic: f32, pace: &Pace) {
        let (slot, record) = (&mut self.streaks[side as usize], &mut self.records[side as usize]);
        *record *= pace.keep;
        let gain = |expected: f32| match side {
            Side::Below => STREAK_FACTORS[0] * expected - count,
            Side::Above => count - STREAK_FACTORS[1] * expected,
        };
        // A round that dwarfs the streak begins another.
        if let Some(dwarfed) = slot.take_if(|streak| gain(traffic * fresh.rate) > 1.5 * streak.size()) {
            *record = record.max(dwarfed.size());
        }
        let mut streak = slot.take().unwrap_or(fresh);
        // One that is no news goes by the rate that is being learned, and so ends when that has caught up.
        let expected = traffic * if streak.is_told || streak.faded >= 0.5 { fresh.rate } else { streak.rate };
        // However far out it has been, a few usual rounds end it.
        streak.lead = streak.lead.min(expected.max(4.0)) + gain(expected);
        if streak.lead <= 0.0 {
            *record = record.max(streak.size());
            return;
        }
        streak.observed += count;
        streak.expected += expected;
        streak.squares += expected * expected;
        streak.faded = 1.0 - (1.0 - streak.faded) * pace.age;
        *slot = Some(streak);
    }
}
