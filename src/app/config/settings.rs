//! Settings as typed values, validated once.

use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::analyses::{Jobs, Schedule};
use super::endpoints::{check_endpoints, current_ties, default_id, delivery, parse_id, sharding};
use super::files::check_overwrites;
use super::history::{self, Keep};
use super::messages;
use super::values::{Result, Values};
use super::{analyses, output, privacy, tables, window};
use crate::app::analyses::{Kind, Suite};
use crate::app::http::Access;
use crate::app::notify::NotifyOptions;
use crate::app::records::{NODE, all_tables};
use tiestream_cluster::{Cluster, ClusterOptions};
use tiestream_connectors::{
    Connections, Delivery, Endpoint, HistoryOptions, KafkaAddress, OnError, PipeCopies, RegistrySettings, Start,
    TableOutput, TablePlace,
};
use tiestream_core::record::{TIE, Table, WINDOW};
use tiestream_core::{EngineOptions, Period, Span, TieAlgorithm, TieOutput, Time, Weighting};
use tiestream_formats::{
    ColumnSpec, DecodeOptions, Encoding, Exclusion, IdRules, Layout, OutputFormat, ShortYears, Split, TableSet,
    TimeNeed, TimeParser,
};
use tiestream_system::failure::UsageError;

/// Whether events are read as they happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Live,
    History,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listen {
    Off,
    /// The default address. If it is taken, that is only a warning.
    IfFree(SocketAddr),
    At(SocketAddr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum Sharding {
    Merged,
    Partition,
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub mode: Mode,
    pub source: Endpoint,
    pub sharding: Sharding,
    /// The partition, in the settings of one shard.
    pub shard: Option<i32>,
    pub input: HistoryOptions,
    pub range: Range<Time>,
    /// The time that `analyze` is asked about.
    pub at: Option<Time>,
    pub speed: Option<f64>,
    pub lateness: Span,
    /// How long all input must be quiet before the clock moves time. `None` is never.
    pub idle: Option<Span>,
    pub engine: EngineOptions,
    pub cluster: Option<ClusterOptions>,
    /// The cluster, once a command has started it. The engine is then spread over that.
    pub spread: Option<Arc<Cluster>>,
    pub schedule: Schedule,
    pub suite: Arc<Suite>,
    /// The excluded ids as the window has them, once their file is read. It is `None` if there are none.
    pub erased: Option<Arc<Exclusion>>,
    /// Whether a table on a terminal shows only its first rows.
    pub is_brief: bool,
    pub jobs: Option<Jobs>,
    pub backlog: usize,
    pub output: Endpoint,
    pub format: OutputFormat,
    pub layout: Layout,
    pub records: TableSet,
    pub tables: Option<TablePlace>,
    pub roll: Span,
    pub dead_letter: Option<Endpoint>,
    pub current_ties: Option<KafkaAddress>,
    /// How much event time passes between the resets that let a late reader learn the strong set.
    pub refresh: Option<Period>,
    pub registry: Option<RegistrySettings>,
    pub delivery: Delivery,
    #[cfg(feature = "program")]
    pub kafka: tiestream_kafka::KafkaSettings,
    pub id: String,
    pub start: Start,
    pub state_dir: Option<PathBuf>,
    pub keep: Option<Keep>,
    pub notify: Option<Arc<NotifyOptions>>,
    pub checkpoint_every: Span,
    pub allow_gap: bool,
    pub allow_repeat: bool,
    pub allow_new_reading: bool,
    pub stop_timeout: Span,
    pub listen: Listen,
    pub access: Access,
    pub log_level: LogLevel,
    pub log_format: LogFormat,
}

impl Settings {
    pub fn new(values: &Values, mode: Mode) -> Result<Settings> {
        let mut engine = engine_options(values)?;
        let mut schedule = analyses::schedule(values, engine.window)?;
        let suite = Arc::new(Suite::new(values, &schedule)?);
        let weights_are_chances = suite.analyses.iter().any(|analysis| analysis.reads_chances());
        if weights_are_chances
            && std::mem::replace(&mut engine.weight, Weighting::Sum) != Weighting::Sum
            && values.origin("window.weight").is_some()
        {
            return Err(
                values.invalid("window.weight", "--influence weight reads the weight field, so it needs --weight sum")
            );
        }
        engine.check().map_err(|cause| UsageError(format!("ties: {cause}")))?;
        let input = input_options(values, mode, &engine, weights_are_chances)?;
        let (start, range) = start_and_range(values, &input.decode.times)?;
        let at = values.read("window.at", |text| parse_time(text, &input.decode.times))?;
        let source = values.get("input.source")?;
        let output = values.get("output.target")?;
        let dead_letter = values.optional("output.dead_letter")?;
        check_endpoints(values, &source, &output, dead_letter.as_ref())?;
        check_overwrites(values, &output, dead_letter.as_ref())?;
        let usual_listen = if mode == Mode::Live { Listen::IfFree(([127, 0, 0, 1], 9464).into()) } else { Listen::Off };
        let listen = values.read("http.listen", parse_listen)?.unwrap_or(usual_listen);
        let (Encoding { format, layout, records, .. }, tables) = output::encoding(values, mode, &output)?;
        for &(kind, _) in &schedule {
            suite.get(kind).check_to_run()?;
            if !kind.is_usual && format == OutputFormat::Csv && layout == Layout::Records {
                let (name, record) = (kind.name, kind.answers[0].record.name);
                let cure = format!(
                    "{name} needs a CSV file of its own: pass --records {record}, or a folder, as in --output out/"
                );
                return Err(UsageError(cure));
            }
        }
        if listen == Listen::Off && values.text("state.keep").is_none() {
            // An analysis whose results go nowhere is not worth its time.
            let is_shown = |kind: Kind| kind.answers.iter().any(|answer| records.wants(&answer.record));
            schedule.retain(|&(kind, _)| records.has(NODE.name) || is_shown(kind));
        }
        #[cfg(not(feature = "program"))]
        super::endpoints::refuse_kafka_settings(values)?;
        if values.text("input.group_by").is_some() && values.text("input.nodes").is_none() {
            return Err(values.invalid("input.group_by", "it names a column of a file of nodes: pass that as --nodes"));
        }
        let roll = values.get("output.roll")?;
        if roll < Span::SECOND {
            return Err(values.invalid("output.roll", "it must be at least 1s"));
        }
        Ok(Settings {
            mode,
            sharding: sharding(values, mode, [Some(&source), Some(&output), dead_letter.as_ref()])?,
            shard: None,
            jobs: analyses::jobs(values, &suite)?,
            backlog: analyses::backlog(values)?,
            input,
            range,
            at,
            speed: values.read("input.speed", parse_speed)?.flatten(),
            lateness: values.get("window.lateness")?,
            idle: values.required("window.idle", values.read("window.idle", parse_idle)?)?,
            refresh: window::interval(values, "ties.refresh", engine.window)?,
            registry: messages::registry(values)?,
            current_ties: current_ties(values, mode, &source, &output)?,
            allow_new_reading: values.switch("state.allow_new_reading")?,
            cluster: super::cluster::options(values, &engine)?,
            spread: None,
            keep: history::keep(values, &engine)?,
            notify: history::notify(values, &source, &schedule, &records, mode)?,
            schedule,
            erased: None,
            is_brief: false,
            suite,
            engine,
            format,
            layout,
            records,
            tables,
            roll,
            delivery: delivery(values, mode, &source, &output)?,
            #[cfg(feature = "program")]
            kafka: super::endpoints::kafka_settings(values)?,
            id: values.read("daemon.id", parse_id)?.unwrap_or_else(|| default_id(&source, &output)),
            start,
            state_dir: values.optional("state.dir")?,
            checkpoint_every: values.get("state.every")?,
            allow_gap: values.switch("state.allow_gap")?,
            allow_repeat: values.switch("state.allow_repeat")?,
            source,
            output,
            dead_letter,
            stop_timeout: values.get("daemon.stop_timeout")?,
            listen,
            access: Access { token: token(values)?, is_open: values.switch("http.allow_unauthenticated")? },
            log_level: values.choice("log.level")?,
            log_format: values.choice("log.format")?,
        })
    }

    /// Reads the files that the settings name beside the input.
    pub fn read_tables(&mut self, values: &Values) -> anyhow::Result<()> {
        let privacy = privacy::read(values, &self.input)?;
        let values = &privacy::with_nodes_as_read(values, &privacy)?;
        self.erased = privacy.erased();
        self.input.decode.privacy = privacy;
        let group_by = values.text("input.group_by");
        let read_attributes = |path| tables::read_attributes(path, group_by, &self.input);
        let attributes = values.path("input.nodes").map(read_attributes).transpose()?.unwrap_or_default();
        let mut suite = Suite::new(values, &self.schedule)?;
        suite.read_files(values, &self.input, attributes)?;
        self.jobs = analyses::jobs(values, &suite)?;
        self.suite = suite.into();
        Ok(())
    }

    /// The settings that a window's state depends on. This text is stored, so its spelling must never change.
    pub fn shape(&self) -> String {
        let EngineOptions { window, weight, decay_scale, algorithm, .. } = &self.engine;
        let length = window.extent().map_or("all".into(), |length| length.to_string());
        let slide = window.ticks().map_or(String::new(), |slide| format!(" --slide {slide}"));
        let scale = if *weight == Weighting::Decay {
            format!(" --set window.decay_scale={decay_scale}")
        } else {
            String::new()
        };
        let sharding = if self.sharding == Sharding::Partition { " --sharding partition" } else { "" };
        let calendar = window.zone().map_or(String::new(), |zone| format!(" --calendar --timezone {}", zone.name()));
        let key = self.input.decode.privacy.pseudonyms.as_ref().map(|pseudonyms| pseudonyms.fingerprint());
        let key = key.map_or(String::new(), |key| format!(" --pseudonyms (a key with the fingerprint {key:08x})"));
        format!(
            "--window {length}{slide}{calendar} --weight {weight}{scale} --set ties.algorithm={algorithm}{sharding}{key}"
        )
    }

    pub fn encoding(&self) -> Encoding {
        Encoding { format: self.format, layout: self.layout, records: self.records.clone(), is_brief: self.is_brief }
    }

    fn table_output(&self, place: TablePlace) -> TableOutput {
        let is_expected = |table: &Table| match table.name {
            name if name == TIE.name && self.mode == Mode::Live => self.engine.ties != TieOutput::None,
            _ if self.records.only().is_some() => true,
            name if name == TIE.name || name == WINDOW.name => !self.engine.silent,
            name => name == NODE.name || self.schedule.iter().any(|(kind, _)| kind.answers[0].record.name == name),
        };
        let expected = self.records.iter().filter(is_expected).collect();
        let roll = (self.mode == Mode::Live).then(|| self.roll.as_duration());
        TableOutput { place, format: self.format, known: all_tables(), wanted: self.records.clone(), expected, roll }
    }

    /// The settings that the connectors need.
    pub fn connections(&self) -> Connections {
        Connections {
            is_live: self.mode == Mode::Live,
            is_paced: self.speed.is_some(),
            source: self.source.clone(),
            output: self.output.clone(),
            header: self.encoding().header(),
            tables: self.tables.clone().map(|place| self.table_output(place)),
            dead_letter: self.dead_letter.clone(),
            current_ties: self.current_ties.clone(),
            registry: self.registry.clone(),
            jobs: self.jobs.as_ref().map(|jobs| jobs.address.clone()),
            delivery: self.delivery,
            id: self.id.clone(),
            start: self.start,
            is_sharded: self.sharding == Sharding::Partition,
            shard: self.shard,
            input: self.input.clone(),
            #[cfg(feature = "program")]
            topics: Some(Arc::new(self.kafka.clone())),
            #[cfg(not(feature = "program"))]
            topics: None,
        }
    }

    pub fn for_shard(&self, shard: i32) -> Settings {
        let state_dir = self.state_dir.as_ref().map(|folder| folder.join(format!("shard-{shard}")));
        Settings { shard: Some(shard), state_dir, ..self.clone() }
    }
}

/// No message repeats it.
fn token(values: &Values) -> Result<Option<String>> {
    let token = values.secret("http.token");
    match token.and_then(|token| token.chars().position(|it| !matches!(it, ' '..='~'))) {
        Some(at) => Err(UsageError(format!(
            "http.token: its character number {} cannot be sent in a header, as a curly quote or an accent cannot: use only \
             ASCII letters, digits and punctuation",
            at + 1
        ))),
        None => Ok(token.map(String::from)),
    }
}

fn engine_options(values: &Values) -> Result<EngineOptions> {
    let window = window::shape(values)?;
    if !cfg!(feature = "exact") && values.text("ties.algorithm").is_some_and(|name| name.eq_ignore_ascii_case("exact"))
    {
        return Err(values.invalid("ties.algorithm", "this build has no solver: build with --features exact"));
    }
    let algorithm: TieAlgorithm = values.choice("ties.algorithm")?;
    let is_unit = algorithm.ignores_weights() && values.origin("window.weight").is_none();
    let mut engine = EngineOptions::default();
    engine.window = window;
    engine.weight = if is_unit { Weighting::Unit } else { values.choice("window.weight")? };
    engine.decay_scale = values.get("window.decay_scale")?;
    engine.algorithm = algorithm;
    engine.time_limit = values.get("ties.time_limit")?;
    engine.effort = values.whole("ties.effort")?;
    engine.seed = values.whole("ties.seed")?;
    engine.ties = values.choice("ties.output")?;
    engine.verify = values.switch("ties.verify")?;
    engine.limits.edges = values.count("limits.edges")?;
    engine.limits.events = values.count("limits.events")?;
    engine.limits.waiting_events = values.count("limits.waiting_events")?;
    engine.limits.graphs = values.count("limits.graphs")?;
    engine.limits.wedges = values.count("limits.wedges")?;
    Ok(engine)
}

/// Where a daemon starts in a topic, and which times of a history are wanted.
/// A time in a setting has the input's zone and unit.
fn parse_time(text: &str, times: &TimeParser) -> std::result::Result<Time, String> {
    TimeParser { zone: times.zone.clone(), unit: times.unit, ..TimeParser::default() }.parse(text, None)
}

fn start_and_range(values: &Values, times: &TimeParser) -> Result<(Start, Range<Time>)> {
    let parse_time = |text: &str| parse_time(text, times);
    let parse_start = |text: &str| match text.to_lowercase().as_str() {
        "earliest" => Ok(Start::Earliest),
        "latest" => Ok(Start::Latest),
        _ => parse_time(text)
            .map(Start::Time)
            .map_err(|_| "write earliest, latest, or a time such as 2024-03-21T14:30:00Z"),
    };
    let start = values.required("input.start", values.read("input.start", parse_start)?)?;
    let time = |key| values.read(key, parse_time);
    let range = time("input.from")?.unwrap_or(Time::from_micros(i64::MIN))..time("input.until")?.unwrap_or(Time::NEVER);
    if range.is_empty() {
        return Err(values.invalid("input.until", "it must be after --from"));
    }
    Ok((start, range))
}

fn input_options(
    values: &Values,
    mode: Mode,
    engine: &EngineOptions,
    weights_are_chances: bool,
) -> Result<HistoryOptions> {
    let encoding = |text: &str| {
        let label =
            text.to_lowercase().replace("latin-", "latin").replace("cp932", "shift_jis").replace("utf-8-sig", "utf-8");
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or("write a name such as windows-1252, shift_jis or utf-16le")
    };
    let order = values.optional_choice("input.date_order")?;
    let times = TimeParser {
        unit: values.optional_choice("input.time_unit")?,
        format: values.optional("input.time_format")?,
        zone: window::timezone(values)?,
        order,
        short_years: if order.is_some() { ShortYears::Settled } else { ShortYears::Unseen },
        ..TimeParser::default()
    };
    let (columns, more_dst) = values.read("input.columns", ColumnSpec::parse)?.unzip();
    let split = values.read("input.split", parse_split)?.unwrap_or_default();
    let scale = |text: &str| {
        text.parse()
            .ok()
            .filter(|scale: &f64| *scale > 0.0 && scale.is_finite())
            .ok_or("write a number above 0, such as 1e-18")
    };
    let decode = DecodeOptions {
        format: values.optional_choice("input.format")?,
        columns,
        more_dst: more_dst.unwrap_or_default(),
        ids: IdRules {
            split,
            folds_case: values.switch("input.fold_ids")?,
            is_bipartite: values.switch("input.bipartite")?,
            lists: None,
        },
        weight_scale: values.read("input.weight_scale", scale)?,
        max_recipients: values
            .text("input.max_recipients")
            .map(|_| values.count("input.max_recipients"))
            .transpose()?
            .map(|most| most as usize),
        delimiter: values.read("input.delimiter", parse_delimiter)?,
        decimal: values.optional_choice("input.decimal")?,
        encoding: values.read("input.encoding", encoding)?,
        times,
        time: match (mode, engine.window.slide()) {
            (Mode::Live, _) => TimeNeed::Stamped,
            (Mode::History, Some(_)) => TimeNeed::Required,
            (Mode::History, None) => TimeNeed::Optional,
        },
        weighted: engine.weight == Weighting::Sum,
        weights_are_chances,
        conditions: messages::conditions(values)?,
        program: messages::program(values)?,
        schema: messages::schema(values)?,
        has_start: values.text("input.from").is_some(),
        ..DecodeOptions::default()
    };
    let usual = if mode == Mode::Live { OnError::Skip } else { OnError::Fail };
    Ok(HistoryOptions {
        decode,
        on_error: values.optional_choice("input.on_error")?.unwrap_or(usual),
        skipped: messages::skipped(values)?,
        sort_memory: values.required("limits.sort_memory", values.read("limits.sort_memory", parse_bytes)?)?,
        temp_dir: values.optional("input.temp_dir")?,
        expansion: values.count("limits.expansion")?,
        pipes: PipeCopies::default(),
        asks: true,
    })
}

fn parse_delimiter(text: &str) -> std::result::Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" | b"\t" => Ok(b'\t'),
        b"space" | b" " => Ok(b' '),
        &[single] if single.is_ascii() && !matches!(single, b'"' | b'\r' | b'\n') => Ok(single),
        _ => Err("write one ASCII character, tab or space"),
    }
}

fn parse_split(text: &str) -> std::result::Result<Split, &'static str> {
    match text.eq_ignore_ascii_case("none") {
        true => Ok(Split::Never),
        false => parse_delimiter(text)
            .map(|mark| Split::At(mark.into()))
            .map_err(|_| "write one ASCII character, space or none"),
    }
}

fn parse_idle(text: &str) -> std::result::Result<Option<Span>, &'static str> {
    if text.eq_ignore_ascii_case("never") {
        return Ok(None);
    }
    text.parse().map(Some).map_err(|_| "write a length such as 30s or 10m, or never")
}

fn parse_speed(text: &str) -> std::result::Result<Option<f64>, &'static str> {
    let factor = text.trim_end_matches('x').parse().ok().filter(|factor: &f64| *factor > 0.0 && factor.is_finite());
    if text == "max" || factor.is_some() { Ok(factor) } else { Err("write a factor above 0, such as 60, or max") }
}

pub(super) fn parse_bytes(text: &str) -> std::result::Result<u64, &'static str> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit =
        ["", "k", "m", "g"].iter().position(|known| unit.trim().to_lowercase().trim_end_matches(['i', 'b']) == *known);
    let bytes = unit.zip(number.parse::<u64>().ok()).and_then(|(unit, number)| number.checked_mul(1 << (10 * unit)));
    bytes.filter(|&bytes| bytes >= 1 << 20).ok_or("write a size of at least 1MiB, such as 256MiB or 2GiB")
}

fn parse_listen(text: &str) -> std::result::Result<Listen, &'static str> {
    if text.eq_ignore_ascii_case("off") {
        return Ok(Listen::Off);
    }
    let address = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    address.map(Listen::At).ok_or("write an address such as 127.0.0.1:9464, or off")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_programs_defaults_are_the_librarys() {
        let Settings { engine, suite, .. } = Settings::new(&Values::default(), Mode::History).unwrap();
        assert_eq!((engine, suite.ties), Default::default());
    }

    /// Every later release must pass this, or it would refuse the checkpoints and offsets of earlier ones.
    #[test]
    fn a_shape_is_spelled_as_it_is_stored() {
        let shape = |settings: &str| {
            let mut values = Values::default();
            for (key, value) in settings.split(' ').filter_map(|setting| setting.split_once('=')) {
                values.set(key, value, "the test").unwrap();
            }
            Settings::new(&values, Mode::Live).unwrap().shape()
        };
        assert_eq!(shape(""), "--window 1d --slide 1h --weight count --set ties.algorithm=refined");
        assert_eq!(
            shape("window.size=all window.slide=500ms analyses.run=none window.weight=unit ties.algorithm=high-degree"),
            "--window all --slide 500ms --weight unit --set ties.algorithm=high-degree"
        );
        assert_eq!(
            shape(
                "window.size=168h window.slide=90s window.weight=decay window.decay_scale=120s input.sharding=partition \
                   input.source=kafka://b:1/in output.target=kafka://b:1/out"
            ),
            "--window 7d --slide 90s --weight decay --set window.decay_scale=2m --set ties.algorithm=refined --sharding partition"
        );
    }
}
