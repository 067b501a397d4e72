//! Stands in for this folder in a build without Kafka, where there are no workers.

const ABSENT: &str =
    "this build has no Kafka, and so no workers: use the tiestream program, installed with its default features";

pub(super) mod worker {
    use crate::app::config::Settings;
    use crate::app::connector::KafkaAddress;
    use crate::support::stop::Stop;

    pub(crate) fn work(_: &KafkaAddress, _: &str, _: &Settings, _: &Stop) -> anyhow::Result<()> {
        anyhow::bail!(super::ABSENT)
    }
}

pub(super) mod dispatcher {
    use std::sync::Arc;

    use super::packed::Packed;
    use crate::app::analyses::{Answer, Kind, Memory};
    use crate::app::config::Settings;
    use crate::support::stop::Stop;

    pub(crate) struct Dispatcher {
        pub sends_times: bool,
        absent: std::convert::Infallible,
    }

    impl Dispatcher {
        pub fn shared(settings: &Settings, _: &Stop) -> anyhow::Result<Option<Arc<Dispatcher>>> {
            anyhow::ensure!(settings.jobs.is_none(), super::ABSENT);
            Ok(None)
        }

        pub fn compute(
            &self,
            _: Kind,
            _: &[(&Packed, &Memory)],
            _: &Stop,
        ) -> Vec<(Result<Vec<Answer>, String>, Memory)> {
            match self.absent {}
        }
    }
}

pub(super) mod packed {
    pub(crate) struct Packed;

    impl Packed {
        pub fn new(_: crate::snapshot::Capture, _: bool) -> Packed {
            Packed
        }

        pub fn unpack(&self) -> crate::snapshot::Capture {
            Default::default()
        }
    }
}
