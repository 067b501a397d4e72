//! The whole stream's traffic, against which every subject is measured.

use serde::{Deserialize, Serialize};

/// The past fades to 1/e in four weeks, but in no fewer and no more rounds than these.
const MEMORY_SECONDS: f64 = 28.0 * 86_400.0;
const MEMORY_ROUNDS: [f64; 2] = [8.0, 700.0];
/// Nothing is told before the faded rounds are this many, or this share of the memory. That takes 6 to 15 usual ones.
const READY_ROUNDS: f32 = 4.0;
const READY_SHARE: f32 = 0.02;

/// The traffic that a round counts as: for learning, and for judging on each side.
#[derive(Clone, Copy)]
pub(super) struct Exposure {
    pub actual: f32,
    pub judged: [f32; 2],
}

/// One round, as every series is to take it.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// In microseconds.
    pub start: i64,
    pub exposure: Exposure,
    /// How much of a usual round it is, up to 1. A night or a holiday is little, and makes little fade.
    pub weight: f32,
    /// What remains of the past: of its rounds, and of its counts.
    pub age: f32,
    pub keep: f32,
    pub is_ready: bool,
    /// Turns a faded count into the least that would be usual in this round.
    pub scale: f32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Traffic {
    /// These fade as a series does.
    total: f32,
    rounds: f32,
    /// The traffic and the rounds again, fading four times as fast. Their ratio is the *usual* traffic.
    recent: [f32; 2],
    /// Whether there have been enough rounds to judge the next.
    pub is_ready: bool,
}

/// A *burst* is contacts that come together, such as a chat, or the rows that a sensor writes of one meeting. A new
/// tie's first round is taken to be one. These sums of them fade.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Bursts {
    contacts: f32,
    squares: f32,
}

/// The contacts of all senders, where the busiest hundredth count as the next one does. So one flood is no rush hour.
pub(super) fn traffic_of(mut sent: Vec<f32>) -> f32 {
    sent.retain(|&count| count > 0.0);
    let cap = cap_of(&mut sent).unwrap_or(f32::MAX);
    sent.iter().map(|&count| f64::from(count.min(cap))).sum::<f64>() as f32
}

/// The largest count after the largest hundredth, if there are two or more.
fn cap_of(counts: &mut [f32]) -> Option<f32> {
    let largest = counts.len().div_ceil(100);
    (largest < counts.len()).then(|| *counts.select_nth_unstable_by(largest, |a, b| b.total_cmp(a)).1)
}

impl Bursts {
    /// Takes a round's new ties, by their contacts. They are capped as the traffic is, so one flood changes nothing.
    pub fn add(&mut self, mut starts: Vec<f32>, pace: &Pace) {
        let cap = cap_of(&mut starts).unwrap_or(0.0);
        let sum = |power| starts.iter().map(|&count| f64::from(count.min(cap)).powi(power)).sum::<f64>() as f32;
        *self = Bursts { contacts: self.contacts * pace.age + sum(1), squares: self.squares * pace.age + sum(2) };
    }

    /// The size of the burst that the average contact is in. A count varies that many times as much as a Poisson's.
    pub fn size(self) -> f32 {
        (self.squares + 1.0) / (self.contacts + 1.0)
    }
}

impl Exposure {
    /// The same for a subject of which only this `share` can be expected, if that is under 1.
    pub fn lessened(self, share: f32) -> Exposure {
        Exposure { judged: [self.judged[0] * share.clamp(0.0, 1.0), self.judged[1]], ..self }
    }
}

impl Traffic {
    /// Takes a round with this much `traffic`, above zero, in a stream that has a round `every` so many seconds.
    pub fn add(&mut self, traffic: f32, start: i64, every: f64) -> Pace {
        let memory = (MEMORY_SECONDS / every).clamp(MEMORY_ROUNDS[0], MEMORY_ROUNDS[1]) as f32;
        let usual = if self.recent[1] > 0.0 { self.recent[0] / self.recent[1] } else { traffic };
        let weight = (traffic / usual).min(1.0);
        // Someone who just goes on, while all others get busy or fall silent, has not changed.
        let exposure = Exposure { actual: traffic, judged: [traffic.min(2.0 * usual), traffic.max(usual)] };
        let age = (-weight / memory).exp();
        // In a stream that has shrunk, the busy past would else outweigh the present.
        let keep = age.min(1.5 * memory * usual / self.total);
        let scale = if self.total > 0.0 { exposure.judged[0] / self.total } else { 0.0 };
        let pace = Pace { start, exposure, weight, age, keep, is_ready: self.is_ready, scale };

        let fade = (-4.0 / memory).exp();
        self.recent = [self.recent[0] * fade + traffic, self.recent[1] * fade + 1.0];
        self.total = self.total * keep + traffic;
        self.rounds = self.rounds * age + weight;
        self.is_ready |= self.rounds >= READY_ROUNDS.max(READY_SHARE * memory);
        pace
    }
}
