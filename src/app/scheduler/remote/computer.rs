//! What a worker does with a job.

use anyhow::{Result, anyhow};

use super::packed::unpack_capture;
use super::protocol::{Job, Reply, unpack, unpack_settings};
use crate::app::analyses::{self, COMMUNITIES, Fields, Memory, Run, Suite, guarded};
use tiestream_core::{Partition, Snapshot, Stop};
use tiestream_system::metrics::METRICS;

/// It keeps the last settings and the last snapshot, since the next job often has the same.
#[derive(Default)]
pub(super) struct Computer {
    suite: Option<(Vec<u8>, Suite)>,
    pub snapshot: Option<(u64, Snapshot)>,
}

impl Computer {
    pub fn compute(&mut self, job: &Job, cancel: &Stop) -> Result<Reply> {
        let kind = analyses::named(job.analysis).ok_or_else(|| anyhow!("it knows no such analysis: upgrade it"))?;
        let mut fields: Fields = unpack(job.memory)?;
        let communities: Option<Partition> = fields.get(COMMUNITIES)?;
        fields.0.remove(COMMUNITIES);
        let mut memory = Memory::from(fields);
        let suite = match self.suite.take().filter(|(job_settings, _)| job_settings == job.job_settings) {
            Some(known) => known,
            None => (job.job_settings.into(), unpack_settings(job.job_settings)?),
        };
        let snapshot = match self.snapshot.take().filter(|(id, _)| *id == job.snapshot_id) {
            Some(known) => known,
            None => {
                let capture = METRICS.time_job("unpack", || unpack_capture(job.snapshot))?;
                (job.snapshot_id, METRICS.time_job("compute", || Snapshot::build(capture)))
            }
        };
        let (_, suite) = self.suite.insert(suite);
        let (_, snapshot) = self.snapshot.insert(snapshot);
        let run = Run { share: job.share, ..suite.round(snapshot, communities.as_ref(), cancel) };
        let answers = METRICS.time_job("compute", || guarded(|| Ok(suite.get(kind).run(run, &mut memory)?)));
        Ok((answers, memory))
    }
}

#[cfg(test)]
mod tests {
    use super::super::packed::Packed;
    use super::super::protocol::{pack, pack_settings};
    use super::*;
    use crate::app::config::{Values, job_settings};
    use tiestream_core::{Capture, Pair, Share};

    #[test]
    fn a_job_of_the_toy_carries_its_settings_its_memory_and_its_answer() {
        let mut values = Values::default();
        values.set("toy.step", "5", "the test").unwrap();
        let suite = Suite::new(&values, &[]).unwrap();
        let pairs = [[0, 1], [1, 2]].map(|ends| Pair { ends, contacts: [1, 0], weights: [1.0, 0.0] }).into();
        let snapshot = Packed::new(
            Capture { names: ["a", "b", "c"].map(Into::into).into(), pairs, ..Capture::default() },
            Default::default(),
        );
        let mut memory = Memory::default();
        for streak in [5, 10] {
            let job = Job {
                reply_to: (0, 0),
                ticket: 0,
                analysis: "toy",
                share: Share::WHOLE,
                job_settings: &pack_settings(&job_settings(&values, &suite), &suite),
                memory: &pack(&memory),
                snapshot_id: snapshot.id,
                snapshot: &snapshot.bytes,
            };
            let reply = pack(&Computer::default().compute(&job, &Stop::default()).unwrap());
            let answers;
            (answers, memory) = unpack::<Reply>(&reply).unwrap();
            let expected = serde_json::json!({"type": "toy", "node": "b", "streak": streak});
            assert_eq!(serde_json::json!(answers.unwrap()[0].body()), expected);
        }
    }
}
