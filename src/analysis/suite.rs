//! The four analyses behind one door.

use super::{AnalysisError, brokers, effectors, links, spanners};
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

pub(crate) enum Answer {
    Spanners(spanners::Spanners),
    Brokers(brokers::Brokers),
    Effectors(effectors::Effectors),
    Links(links::Links),
    LinkReport(links::Report),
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
    pub fn run(
        &self,
        kind: Kind,
        snapshot: &Snapshot,
        history: &mut links::History,
        stop: &Stop,
    ) -> Result<Vec<Answer>, AnalysisError> {
        Ok(match kind {
            Kind::Spanners => {
                self.spanners.communities.as_ref().inspect(|communities| warn_of_outsiders(communities, snapshot));
                vec![Answer::Spanners(spanners::find_until(snapshot, &self.spanners, stop)?)]
            }
            Kind::Brokers => vec![Answer::Brokers(brokers::find_until(snapshot, &self.brokers, stop)?)],
            Kind::Effectors => {
                effectors::find_until(snapshot, &self.effectors, stop)?.into_iter().map(Answer::Effectors).collect()
            }
            Kind::Links => {
                let report = history.review(snapshot).map(Answer::LinkReport);
                report
                    .into_iter()
                    .chain(links::find_until(snapshot, &self.links, history, stop)?.into_iter().map(Answer::Links))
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
