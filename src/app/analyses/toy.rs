//! The smallest analysis with a memory: the node with most ties, and for how many runs it has been that.
//!
//! Only the tests have it. This file and its line in the list are all that it takes, and `tests` finds it in every output.

use serde::{Deserialize, Serialize};

use super::answer::each;
use super::{About, Analysis, Answer, AnswerType, Attribute, Line, Memory, Remembered, Roles, Run, Shown, Wording};
use crate::app::config::keys::key;
use tiestream_core::AnalysisError;
use tiestream_core::record::{Cell, fields};

pub(super) static ABOUT: About = About {
    name: "toy",
    question: "Who has most ties?",
    title: "Who has most ties",
    role: "hub",
    keys: &[key("toy.step", "1", "What each run adds to the streak").option("step", "N")],
    new: |setup| Ok(Box::new(Toy { step: setup.values.whole("toy.step")? })),
    answers: &[AnswerType::of::<Hub>("toy", |_| {})],
    attributes: &[Attribute::of::<u64>("hub_streak", "Its streak, or 0 if it is not the hub.", Shown::Everywhere)],
    is_usual: true,
    is_list: false,
    is_for_pairs: false,
    always_remembers: true,
};

fields! {
    /// Both the answer and the memory.
    #[derive(Clone, Default, Serialize, Deserialize)]
    struct Hub {
        /// The node with most ties.
        pub node: String,
        /// For how many runs it has been that.
        pub streak: u64,
    }
}

impl Remembered for Hub {
    const VERSION: u32 = 2;
}

struct Toy {
    step: u64,
}

impl Analysis for Toy {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let before: Hub = memory.open()?;
        let Some(node) = run.snapshot.undirected().nodes().next().map(|first| run.snapshot.name(first)) else {
            return Ok(Vec::new());
        };
        let hub = Hub { node: node.into(), streak: self.step + if before.node == node { before.streak } else { 0 } };
        *memory = Memory::of(hub.clone());
        Ok(vec![ABOUT.answers[0].answer(hub)])
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        each::<Hub>(answers).for_each(|hub| roles.give(&hub.node).set("hub_streak", Cell::Int(hub.streak)));
    }

    fn words(&self, answers: &[Answer]) -> Wording {
        let line = |hub: &Hub| Line::new(&hub.node, format!("has a streak of {}", hub.streak), 0.0);
        Wording::new("This is the hub.", each(answers).map(line))
    }
}
