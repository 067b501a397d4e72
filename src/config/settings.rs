//! Settings as typed values, validated once.

use std::io::IsTerminal;
use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::Range;

use super::endpoint::Endpoint;
use super::values::{Result, Values};
use crate::decode::{DecodeOptions, TimeNeed, TimeParser, parse_zone};
use crate::engine::{EngineOptions, Limits};
use crate::sink::OutputFormat;
use crate::source::{HistoryOptions, OnError};
use crate::time::{Span, Time};
use crate::window::{Weighting, WindowShape};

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
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub mode: Mode,
    pub source: Endpoint,
    pub input: HistoryOptions,
    pub range: Range<Time>,
    pub speed: Option<f64>,
    pub lateness: Span,
    pub engine: EngineOptions,
    pub output: Endpoint,
    pub format: OutputFormat,
    pub dead_letter: Option<Endpoint>,
    pub stop_timeout: Span,
    pub listen: Listen,
    pub log_level: tracing::level_filters::LevelFilter,
    pub log_format: LogFormat,
}

impl Settings {
    pub fn new(values: &Values, mode: Mode) -> Result<Settings> {
        let engine = engine_options(values)?;
        let input = input_options(values, mode, &engine)?;
        let time = |key| {
            values.read(key, |text| {
                TimeParser {
                    zone: input.decode.times.zone.clone(),
                    unit: input.decode.times.unit,
                    ..TimeParser::default()
                }
                .parse(text, None)
            })
        };
        let range =
            time("input.from")?.unwrap_or(Time::from_micros(i64::MIN))..time("input.until")?.unwrap_or(Time::NEVER);
        if range.is_empty() {
            return Err(values.invalid("input.until", "it must be after --from"));
        }
        let (output, dead_letter) = (values.get("output.target")?, values.optional("output.dead_letter")?);
        if matches!(output, Endpoint::File(_)) && dead_letter.as_ref() == Some(&output) {
            return Err(values.invalid("output.dead_letter", "the output goes there already: name another file"));
        }
        let usual_format = match &output {
            Endpoint::Standard if std::io::stdout().is_terminal() => OutputFormat::Table,
            Endpoint::File(path) if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("csv")) => {
                OutputFormat::Csv
            }
            _ => OutputFormat::Jsonl,
        };
        let usual_listen = if mode == Mode::Live { Listen::IfFree(([127, 0, 0, 1], 9464).into()) } else { Listen::Off };
        Ok(Settings {
            mode,
            source: values.get("input.source")?,
            input,
            range,
            speed: values.read("input.speed", parse_speed)?.flatten(),
            lateness: values.get("window.lateness")?,
            engine,
            output,
            format: values.optional_choice("output.format")?.unwrap_or(usual_format),
            dead_letter,
            stop_timeout: values.get("daemon.stop_timeout")?,
            listen: values.read("http.listen", parse_listen)?.unwrap_or(usual_listen),
            log_level: values.get("log.level")?,
            log_format: values.choice("log.format")?,
        })
    }
}

fn engine_options(values: &Values) -> Result<EngineOptions> {
    let length =
        values.read("window.size", |text| (!text.eq_ignore_ascii_case("all")).then(|| text.parse()).transpose())?;
    let length = values.required("window.size", length)?;
    WindowShape::new(length, None).map_err(|cause| values.invalid("window.size", cause))?;
    let window = WindowShape::new(length, values.optional("window.slide")?)
        .map_err(|cause| values.invalid("window.slide", cause))?;
    let decay_scale = values.get("window.decay_scale")?;
    if decay_scale == Span::ZERO {
        return Err(values.invalid("window.decay_scale", "it must be longer than 0s"));
    }
    Ok(EngineOptions {
        window,
        weight: values.choice("window.weight")?,
        decay_scale,
        algorithm: values.choice("ties.algorithm")?,
        effort: values.required(
            "ties.effort",
            values.read("ties.effort", |text| text.parse().map_err(|_| "write a whole number from 0 up"))?,
        )?,
        ties: values.choice("ties.output")?,
        count_wedges: false,
        silent: false,
        verify: values.switch("ties.verify")?,
        limits: Limits {
            edges: values.count("limits.edges")?,
            events: values.count("limits.events")?,
            waiting_events: values.count("limits.waiting_events")?,
            graphs: values.count("limits.graphs")?,
            wedges: values.count("limits.wedges")?,
        },
    })
}

fn input_options(values: &Values, mode: Mode, engine: &EngineOptions) -> Result<HistoryOptions> {
    let zone = |text: &str| {
        let named = || jiff::tz::TimeZone::get(text).ok();
        named().or_else(|| parse_zone(text)).ok_or("write a name such as Europe/Paris, or an offset such as +01:00")
    };
    let encoding = |text: &str| {
        let label =
            text.to_lowercase().replace("latin-", "latin").replace("cp932", "shift_jis").replace("utf-8-sig", "utf-8");
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or("write a name such as windows-1252, shift_jis or utf-16le")
    };
    let times = TimeParser {
        unit: values.optional_choice("input.time_unit")?,
        format: values.optional("input.time_format")?,
        zone: values.required("input.timezone", values.read("input.timezone", zone)?)?,
        order: values.optional_choice("input.date_order")?,
        needed_order: false,
    };
    let decode = DecodeOptions {
        format: values.optional_choice("input.format")?,
        columns: values.optional("input.columns")?,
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
    };
    let usual = if mode == Mode::Live { OnError::Skip } else { OnError::Fail };
    Ok(HistoryOptions {
        decode,
        on_error: values.optional_choice("input.on_error")?.unwrap_or(usual),
        sort_memory: values.required("limits.sort_memory", values.read("limits.sort_memory", parse_bytes)?)?,
        temp_dir: values.optional("input.temp_dir")?,
        expansion: values.count("limits.expansion")?,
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

fn parse_speed(text: &str) -> std::result::Result<Option<f64>, &'static str> {
    let factor = text.trim_end_matches('x').parse().ok().filter(|factor: &f64| *factor > 0.0 && factor.is_finite());
    if text == "max" || factor.is_some() { Ok(factor) } else { Err("write a factor above 0, such as 60, or max") }
}

fn parse_bytes(text: &str) -> std::result::Result<u64, &'static str> {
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
