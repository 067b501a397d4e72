//! What must hold for any bytes at all. `.ci/fuzz` tries each of these, from the seeds in the folder of its name, and so
//! do seeded tests.

use std::sync::{Arc, LazyLock};

use tiestream_core::{Engine, EngineOptions, Span, Time, Weighting, WindowShape};
use tiestream_formats::{
    Batch, DecodeOptions, Magic, Message, MessageDecoder, Place, Program, Reader, RegisteredSchema, Registry, SchemaId,
    StreamDecoder, Subject, TableColumn, TimeNeed, Verbosity, parse_table,
};

fn contents(batch: &Batch) -> Vec<String> {
    let events = batch.rows.iter().map(|row| format!("{:?} {:?}", row.place(), batch.event(row)));
    events.chain(batch.rejects.iter().map(|reject| format!("{:?} {:?}", reject.place, reject.fault.reason))).collect()
}

fn decode_stream<'a>(options: &DecodeOptions, pieces: impl Iterator<Item = &'a [u8]>) -> Option<Batch> {
    let mut decoder = StreamDecoder::new(options, 0);
    let mut batch = Batch::default();
    pieces
        .filter(|piece| !piece.is_empty())
        .chain([&[][..]])
        .try_for_each(|piece| decoder.feed(piece, &mut batch))
        .ok()?;
    decoder.rows().take_doubts(Some(&batch));
    decoder.rows().take_doubts(None);
    Some(batch)
}

/// No file or frame of a history makes its reader panic.
pub fn history(bytes: &[u8]) {
    super::history::read_any(bytes);
}

/// The first byte picks the settings. No decoder panics, and a file reads the same however it is cut into pieces.
pub fn text(bytes: &[u8]) {
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    let columns = ["", "", "src,dst,time", "src=a.b,dst=c,time=t"][usize::from(choice >> 2 & 3)];
    let columns = tiestream_formats::ColumnSpec::parse(columns).ok().map(|(columns, _)| columns);
    let time = [TimeNeed::Required, TimeNeed::Optional, TimeNeed::Stamped, TimeNeed::Required][usize::from(choice & 3)];
    let conditions = (choice % 7 == 0).then(|| "src!=a".parse().ok()).flatten().into_iter().collect();
    let options = DecodeOptions {
        columns,
        time,
        conditions,
        weighted: choice & 16 > 0,
        surveys: choice & 32 > 0,
        ..DecodeOptions::default()
    };

    let (start, rest) = bytes.split_at(bytes.len().min(12));
    let whole = decode_stream(&options, [bytes].into_iter());
    let in_pieces = decode_stream(&options, [start].into_iter().chain(rest.chunks(1 + usize::from(choice >> 5) * 3)));
    if let (Some(whole), Some(in_pieces)) = (&whole, &in_pieces)
        && time != TimeNeed::Stamped
        && str::from_utf8(bytes).is_ok_and(|text| !text.contains('\0'))
    {
        assert_eq!(contents(whole), contents(in_pieces));
    }
    let mut decoder = MessageDecoder::new(&options, &serde_json::Value::Null, None);
    let mut messages = Batch::default();
    decoder.detect_layout(bytes.split(|&byte| byte == 0xfe));
    for payload in bytes.split(|&byte| byte == 0xfe) {
        _ = decoder.decode(&Message { value: Some(payload), ..Message::default() }, Place::default(), &mut messages);
    }
    let column = |is_number| TableColumn { names: &["node", "p"], is_number, is_node: true };
    for columns in [&[column(false)][..], &[column(false), column(false), column(true)]] {
        _ = parse_table(&String::from_utf8_lossy(bytes), columns, None);
    }

    let mut options = EngineOptions::default();
    (options.weight, options.verify) = (Weighting::Sum, true);
    let mut engine = Engine::new(options).expect("valid options");
    for batch in whole.iter().chain([&messages]) {
        for row in batch.rows.iter() {
            _ = engine.handle_event(batch.event(row));
        }
    }
    engine.finish(|_| {}).expect("whatever was decoded can be labelled");
}

/// Gives its one text as schema 1 in Avro, and as schema 2 in Protobuf.
struct OneText(String);

impl Registry for OneText {
    fn fetch(&mut self, id: SchemaId, _: Subject) -> anyhow::Result<Option<RegisteredSchema>> {
        let kind = if id == SchemaId::Number(1) { "AVRO" } else { "PROTOBUF" };
        Ok(Some(RegisteredSchema { kind: kind.into(), text: self.0.clone(), references: Vec::new() }))
    }
}

/// A schema's text, a byte 0xff, and a message that names it. No decoder panics. Returns whether it gave an event.
pub fn message(bytes: &[u8]) -> bool {
    let Some(at) = bytes.iter().position(|&byte| byte == 0xff) else { return false };
    let (schema, value) = (String::from_utf8_lossy(&bytes[..at]), &bytes[at + 1..]);
    static PROGRAM: LazyLock<Option<Arc<Program>>> = LazyLock::new(|| Program::compile("., $key").ok().map(Arc::new));
    let program = PROGRAM.clone().filter(|_| value.len().is_multiple_of(2));
    let options = DecodeOptions { program, weighted: true, ..DecodeOptions::default() };
    let mut decoder = MessageDecoder::new(&options, &serde_json::Value::Null, Some(Box::new(OneText(schema.into()))));
    let mut batch = Batch::default();
    for _ in 0..2 {
        let message = Message { key: Some(value), value: Some(value), ..Message::default() };
        _ = decoder.decode(&message, Place::default(), &mut batch);
    }
    !batch.rows.is_empty()
}

/// How many events a file gives before its end or its first error.
fn count_events(file: Vec<u8>, magic: Magic) -> usize {
    let input = (Box::new(std::io::Cursor::new(file)) as _, magic);
    let reader = Reader::of_stream("file", input, (&DecodeOptions::default(), 0), 1000, Verbosity::Quiet);
    reader.into_iter().flatten().map_while(Result::ok).map(|batch| batch.rows.len()).sum()
}

/// No mail and no mailbox makes its reader panic. Returns whether it gave an event.
pub fn mail(bytes: &[u8]) -> bool {
    _ = Magic::of(bytes);
    count_events(bytes.into(), Magic::Mail) > 0
}

/// A schema's text, a byte 0xff, and a record. They are read as an Avro file, and so are the bytes as they stand.
/// Returns whether they gave an event.
pub fn avro(bytes: &[u8]) -> bool {
    count_events([b"Obj\x01", bytes].concat(), Magic::Avro);
    let Some(at) = bytes.iter().position(|&byte| byte == 0xff) else { return false };
    // Avro writes a length as the varint of its double.
    let counted = |part: &[u8]| [&postcard::to_stdvec(&(2 * part.len())).unwrap_or_default(), part].concat();
    let marker = vec![7; 16];
    let header = [b"Obj\x01\x02".into(), counted(b"avro.schema"), counted(&bytes[..at]), vec![0], marker.clone()];
    let block = [vec![2], counted(&bytes[at + 1..]), marker];
    count_events([header.concat(), block.concat()].concat(), Magic::Avro) > 0
}

/// The body of a checkpoint, under a right checksum, is refused or gives an engine that runs. Returns whether it did.
pub fn checkpoint(body: &[u8]) -> bool {
    let window = WindowShape::new(Some(Span::HOUR), Some(Span::from_secs(600))).expect("a valid window");
    let mut options = EngineOptions::default();
    (options.window, options.weight) = (window, Weighting::Sum);
    let Ok(checkpoint) = crate::app::checkpoint::decode(&crate::app::checkpoint::with_header(body)) else {
        return false;
    };
    let Some(mut engine) = Engine::restore(options, checkpoint.engine) else { return false };
    for graph in engine.graphs() {
        let snapshot = engine.snapshot(graph, tiestream_core::TieFilter::All);
        for memory in checkpoint.memories.values().flat_map(|by_analysis| by_analysis.values()) {
            _ = memory.open::<crate::links::History>().map(|mut history| history.review(&snapshot));
        }
    }
    engine.advance_to(Time::from_secs(4_000_000_000), |_| {}).is_ok()
}

/// Overwrites, removes or repeats a few bytes.
#[cfg(test)]
pub(crate) fn mutants(original: &[u8], count: usize) -> impl Iterator<Item = Vec<u8>> {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let mutant = move || {
        let mut bytes = original.to_vec();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len());
            match random.random_range(0..8) {
                0 => _ = bytes.remove(at),
                1 => bytes.insert(at, *original.choose(&mut random).unwrap()),
                2 | 3 => bytes[at] = *b"\",;\r\n{}[]:\\ 0-.e\xfe".choose(&mut random).unwrap(),
                _ => bytes[at] = random.random::<u8>() >> random.random_range(0..8),
            }
        }
        bytes
    };
    std::iter::repeat_with(mutant).take(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seeds(target: &str) -> impl Iterator<Item = Vec<u8>> {
        let folder = std::fs::read_dir(format!("{}/src/app/fuzzing/{target}", env!("CARGO_MANIFEST_DIR")));
        folder.unwrap().map(|seed| std::fs::read(seed.unwrap().path()).unwrap())
    }

    #[test]
    fn mutated_text_never_panics_and_reads_the_same_in_pieces() {
        for seed in seeds("text") {
            mutants(&seed, 1_000)
                .zip((0..=u8::MAX).cycle())
                .for_each(|(bytes, choice)| text(&[&[choice], &bytes[1..]].concat()));
        }
    }

    #[test]
    fn mutated_schemas_and_their_messages_never_panic() {
        for seed in seeds("message") {
            let (schema, value) = seed.split_at(1 + seed.iter().position(|&byte| byte == 0xff).unwrap());
            assert!(message(&seed));
            let of_value = mutants(value, 1_500).map(|value| [schema, &value].concat());
            assert!(mutants(&seed, 1_500).chain(of_value).filter(|bytes| message(bytes)).count() > 100);
        }
    }

    #[test]
    fn mutated_checkpoints_mail_and_avro_files_never_panic() {
        for (target, opens) in [("checkpoint", checkpoint as fn(&[u8]) -> bool), ("mail", mail), ("avro", avro)] {
            for seed in seeds(target) {
                assert!(opens(&seed) && mutants(&seed, 3_000).filter(|bytes| opens(bytes)).count() > 50, "{target}");
            }
        }
    }
}
