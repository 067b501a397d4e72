//! Teams of close circles in a chain, joined only by bridges, with items that spread from planted sources.

use compact_str::{CompactString, format_compact};
use rand::{Rng, RngExt};

use super::Draw;

const TEAMS: [&str; 5] = ["amber", "blue", "coral", "green", "violet"];
const TEAM_SIZE: usize = 24;
const CIRCLE_SIZE: usize = 4;
const MEMBERS: usize = TEAMS.len() * TEAM_SIZE;
/// A new item is planted after this many events.
const ITEM_PERIOD: u64 = 2160;
/// Changes are planted in the last quarter of every so many events.
const CHANGE_PERIOD: u64 = 8640;

#[derive(Default)]
pub(super) struct Town {
    plants_changes: bool,
    drawn: u64,
    /// Who has adopted the newest item.
    adopters: Vec<usize>,
}

/// Members are numbered team by team. The bridges come after them: bridge `n` joins teams `n` and `n + 1`.
fn name(node: usize) -> CompactString {
    match node.checked_sub(MEMBERS) {
        None => format_compact!("{}-{:02}", TEAMS[node / TEAM_SIZE], node % TEAM_SIZE),
        Some(bridge) => format_compact!("bridge-{}-{}", TEAMS[bridge], TEAMS[bridge + 1]),
    }
}

/// Whom a member contacts: mostly its circle, else the team's lead, else a member of the next circle.
fn partner(member: usize, random: &mut impl Rng) -> usize {
    let team = member - member % TEAM_SIZE;
    let seat = member % TEAM_SIZE;
    let circle = seat - seat % CIRCLE_SIZE;
    team + match random.random_range(0..100) {
        0..8 if seat > 0 => 0,
        8..12 => (circle + CIRCLE_SIZE + random.random_range(0..CIRCLE_SIZE)) % TEAM_SIZE,
        _ => circle + (seat + random.random_range(1..CIRCLE_SIZE)) % CIRCLE_SIZE,
    }
}

impl Town {
    pub fn new(plants_changes: bool) -> Town {
        Town { plants_changes, ..Town::default() }
    }

    /// In each period, one member only receives, and later another writes to each of its team in turn.
    fn with_changes(&self, (src, dst): (usize, usize)) -> (usize, usize) {
        let (period, age) = ((self.drawn / CHANGE_PERIOD) as usize, self.drawn % CHANGE_PERIOD);
        let [silent, writer] =
            [7, 3 * TEAM_SIZE + 13].map(|first| (first + period * (TEAM_SIZE + CIRCLE_SIZE)) % MEMBERS);
        let addressee = writer - writer % TEAM_SIZE + (age / 40) as usize % TEAM_SIZE;
        match self.plants_changes && 4 * age >= 3 * CHANGE_PERIOD {
            true if 8 * age >= 7 * CHANGE_PERIOD && age % 40 == 20 && addressee != writer => (writer, addressee),
            true if src == silent => (dst, src),
            _ => (src, dst),
        }
    }

    pub fn draw(&mut self, random: &mut impl Rng) -> Draw {
        let item = self.drawn / ITEM_PERIOD;
        let age = self.drawn % ITEM_PERIOD;
        self.drawn += 1;
        if age == 0 {
            self.adopters.clear();
        }
        let adopter = match age {
            0 => Some(source_of(item)),
            _ if age.is_multiple_of(40) => {
                // Early adopters pass an item on most, so it stays around its source.
                let teller =
                    random.random_range(0..self.adopters.len()).min(random.random_range(0..self.adopters.len()));
                Some(partner(self.adopters[teller], random)).filter(|listener| !self.adopters.contains(listener))
            }
            _ => None,
        };
        if let Some(adopter) = adopter {
            self.adopters.push(adopter);
            let item = Some(format_compact!("idea-{item}-from-{}", name(source_of(item))));
            return Draw { src: name(adopter), dst: None, weight: None, item };
        }
        let (src, dst) = if random.random_bool(0.02) {
            let bridge = random.random_range(0..TEAMS.len() - 1);
            let member = (bridge + random.random_range(0..2)) * TEAM_SIZE + random.random_range(0..3) * CIRCLE_SIZE;
            if random.random_bool(0.5) { (MEMBERS + bridge, member) } else { (member, MEMBERS + bridge) }
        } else {
            let member = random.random_range(0..MEMBERS);
            (member, partner(member, random))
        };
        let (src, dst) = self.with_changes((src, dst));
        Draw { src: name(src), dst: Some(name(dst)), weight: Some(random.random_range(1..=30).into()), item: None }
    }
}

fn source_of(item: u64) -> usize {
    (item as usize % TEAMS.len()) * TEAM_SIZE + (item as usize * 7 + 5) % TEAM_SIZE
}
