//! A look at the oldest and the newest messages of some topics.

use anyhow::Result;

use super::partitions::Partitions;
use crate::settings::KafkaSettings;
use tiestream_connectors::{Connections, Extent, KafkaAddress, Sample, SourceNames};
use tiestream_core::Stop;
use tiestream_formats::Batch;

/// How many offsets are read at each end, of all partitions together.
const EACH_END: u64 = 5_000;

pub(crate) fn sample_topics(
    address: &KafkaAddress,
    kafka: &KafkaSettings,
    connections: &Connections,
    mut each: impl FnMut(Batch) -> Result<()>,
) -> Result<Sample> {
    let stop = &Stop::default();
    let (reader, extents) = super::connect(address, kafka, connections, stop)?;
    let share = EACH_END.div_ceil(extents.iter().filter(|extent| !extent.offsets.is_empty()).count().max(1) as u64);
    let oldest = |Extent { offsets, .. }: &Extent| offsets.start..offsets.end.min(offsets.start + share);
    let newest = |extent: &Extent| extent.offsets.end.saturating_sub(share).max(oldest(extent).end)..extent.offsets.end;
    let mut sample = Sample {
        names: SourceNames::offsets(extents.iter().map(|extent| extent.partition.name())),
        read_as: None,
        offsets_read: 0,
        offsets: extents.iter().map(|extent| extent.offsets.end - extent.offsets.start).sum(),
    };
    let mut learned = serde_json::Value::Null;
    for ranges in [extents.iter().map(oldest).collect::<Vec<_>>(), extents.iter().map(newest).collect()] {
        let mut partitions = Partitions::new(reader.clone(), connections, &learned, stop);
        // A look is to show what cannot be read.
        partitions.patience.waits = false;
        for (extent, range) in extents.iter().zip(&ranges) {
            partitions.add(&extent.partition, range.start, stop)?;
            sample.offsets_read += range.end - range.start;
        }
        let ends: Vec<u64> = ranges.iter().map(|range| range.end).collect();
        super::read_until(&mut partitions, &ends, stop, |messages| each(messages.batch))?;
        learned = partitions.decoder.learned().unwrap_or(learned);
        sample.read_as = partitions.decoder.describe().or(sample.read_as);
    }
    Ok(sample)
}
