//! The four analyses behind one door.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};

use super::{AnalysisError, brokers, effectors, links, spanners};
use crate::record::Body;
use crate::snapshot::{Snapshot, TieFilter};
use crate::stop::Stop;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub(crate) enum Kind {
    Spanners,
    Brokers,
    Effectors,
    Links,
}

impl Kind {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// One of `count` consecutive parts of an analysis's items or nodes. Their answers, in order, are the whole's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Share {
    pub index: u32,
    pub count: u32,
}

impl Share {
    pub const WHOLE: Share = Share { index: 0, count: 1 };

    pub(super) fn of<T>(self, all: Vec<T>) -> Vec<T> {
        let [from, to] = [0, 1].map(|next| all.len() * (self.index as usize + next) / self.count.max(1) as usize);
        all.into_iter().take(to).skip(from).collect()
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    Spanners(spanners::Spanners),
    Brokers(brokers::Brokers),
    Effectors(effectors::Effectors),
    Links(links::Links),
    LinkReport(links::Report),
}

impl<'a> From<&'a Answer> for Body<'a> {
    fn from(answer: &'a Answer) -> Body<'a> {
        match answer {
            Answer::Spanners(spanners) => Body::Spanners(spanners),
            Answer::Brokers(brokers) => Body::Brokers(brokers),
            Answer::Effectors(effectors) => Body::Effectors(effectors),
            Answer::Links(links) => Body::Links(links),
            Answer::LinkReport(report) => Body::LinkReport(report),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Suite {
    pub on: TieFilter,
    pub spanners: spanners::Options,
    pub brokers: brokers::Options,
    pub effectors: effectors::Options,
    pub links: links::Options,
}

impl Suite {
    /// A failure, even a panic, is only a reason for having no answer.
    pub fn run_guarded(
        &self,
        kind: Kind,
        snapshot: &Snapshot,
        history: &mut links::History,
        share: Share,
        stop: &Stop,
    ) -> Result<Vec<Answer>, String> {
        let run = || self.run(kind, snapshot, history, share, stop).map_err(|error| error.to_string());
        catch_unwind(AssertUnwindSafe(run))
            .unwrap_or_else(|_| Err("the analysis crashed; please report this bug".into()))
    }

    pub fn run(
        &self,
        kind: Kind,
        snapshot: &Snapshot,
        history: &mut links::History,
        share: Share,
        stop: &Stop,
    ) -> Result<Vec<Answer>, AnalysisError> {
        Ok(match kind {
            Kind::Spanners => {
                self.spanners.communities.as_ref().inspect(|communities| warn_of_outsiders(communities, snapshot));
                vec![Answer::Spanners(spanners::find_until(snapshot, &self.spanners, stop)?)]
            }
            Kind::Brokers => vec![Answer::Brokers(brokers::find_until(snapshot, &self.brokers, stop)?)],
            Kind::Effectors => effectors::find_until(snapshot, &self.effectors, share, stop)?
                .into_iter()
                .map(Answer::Effectors)
                .collect(),
            Kind::Links => {
                let report = history.review(snapshot).filter(|_| share.index == 0).map(Answer::LinkReport);
                report
                    .into_iter()
                    .chain(
                        links::find_until(snapshot, &self.links, history, share, stop)?.into_iter().map(Answer::Links),
                    )
                    .collect()
            }
        })
    }
}

/// A misspelt id in the file would otherwise only lower `rho`.
fn warn_of_outsiders(communities: &spanners::Communities, snapshot: &Snapshot) {
    static WARNED: std::sync::Once = std::sync::Once::new();
    let mut outsiders = communities.outsiders(snapshot);
    if let Some(first) = outsiders.next().map(crate::text::quoted) {
        WARNED.call_once(|| {
            tracing::warn!("--communities lacks {} of the nodes, such as {first}", 1 + outsiders.count())
        });
    }
}
