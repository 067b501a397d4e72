//! Every setting, once. Flags, the environment, config files and `check-config` all come from this list.

use std::sync::LazyLock;

use crate::app::analyses::{self, ANALYSES, Kind};

/// A set of commands.
pub(crate) type Commands = u16;

pub(crate) const RUN: Commands = 1;
pub(crate) const REPLAY: Commands = 1 << 1;
pub(crate) const DEMO: Commands = 1 << 2;
pub(crate) const GENERATE: Commands = 1 << 3;
pub(crate) const ANALYZE_TIES: Commands = 1 << 4;
/// `analyze` with the name of an analysis.
pub(crate) const ANALYSIS: Commands = 1 << 5;
pub(crate) const INSPECT: Commands = 1 << 6;
pub(crate) const WORKER: Commands = 1 << 7;
pub(crate) const EXPORT: Commands = 1 << 8;
pub(crate) const EXPLORE: Commands = 1 << 9;
pub(crate) const REPORT: Commands = 1 << 10;
pub(crate) const PEER: Commands = 1 << 11;
pub(crate) const PSEUDONYM: Commands = 1 << 12;
pub(crate) const COMPARE: Commands = 1 << 13;
pub(crate) const ANALYZE: Commands = ANALYZE_TIES | ANALYSIS;
const STREAMS: Commands = RUN | REPLAY | DEMO;
const LOOKS: Commands = EXPLORE | REPORT;
const READERS: Commands = RUN | REPLAY | ANALYZE | INSPECT | EXPORT | LOOKS | COMPARE;
const ALL: Commands = Commands::MAX;

/// The keys of the analyses are between the first and the last.
pub(crate) static KEYS: LazyLock<Vec<Key>> = LazyLock::new(|| {
    let mut keys = FIRST_KEYS.to_vec();
    for key in keys.iter_mut().filter(|key| key.name == "analyses.run") {
        key.help = format!("{} {}", key.help, analyses::names()).leak();
    }
    for kind in ANALYSES {
        let every =
            key(format!("{}.every", kind.name).leak(), "", "The time between runs, if it differs from analyses.every");
        keys.extend(kind.keys.iter().copied().chain([every]));
    }
    keys.extend(LAST_KEYS);
    keys
});

pub(crate) fn find_key(name: &str) -> Option<&'static Key> {
    KEYS.iter().find(|key| key.name == name)
}

/// The keys that have a flag in these commands. Of the analyses' own, only those of `analysis` have.
pub(crate) fn flags_in(commands: Commands, analysis: Option<Kind>) -> impl Iterator<Item = (&'static Key, Flag)> {
    let is_offered = move |key: &&Key| analyses::named(key.section()).is_none_or(|owner| Some(owner) == analysis);
    KEYS.iter()
        .filter(is_offered)
        .filter_map(move |key| Some((key, key.flag.filter(|flag| flag.commands & commands != 0)?)))
}

#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub name: &'static str,
    /// Empty if the setting is off, or worked out from the others or from the input.
    pub default: &'static str,
    pub help: &'static str,
    pub flag: Option<Flag>,
    /// Where commands have a default of their own. Both their help and their settings come from this.
    own_defaults: &'static [(Commands, &'static str)],
    /// If the default has changed. A job that leaves the key out is from a daemon that means the first.
    pub first_default: Option<&'static str>,
    /// Whether it is a list of ids, whose flag may be repeated.
    pub is_list: bool,
    /// Whether someone who sets it wants all the rows on a terminal, and not just the first.
    pub chooses_rows: bool,
    /// Whether its value must be in no output and no message.
    pub is_secret: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Flag {
    pub name: &'static str,
    /// What the help calls the value. Empty for a switch, and it ends in `FILE` for a file that is read.
    pub value: &'static str,
    commands: Commands,
}

pub(crate) const fn key(name: &'static str, default: &'static str, help: &'static str) -> Key {
    Key {
        name,
        default,
        help,
        flag: None,
        own_defaults: &[],
        first_default: None,
        is_list: false,
        chooses_rows: false,
        is_secret: false,
    }
}

impl Key {
    const fn flag(self, name: &'static str, value: &'static str, commands: Commands) -> Key {
        Key { flag: Some(Flag { name, value, commands }), ..self }
    }

    /// Gives an analysis's key a flag, in its subcommand of `analyze`.
    pub const fn option(self, name: &'static str, value: &'static str) -> Key {
        self.flag(name, value, ANALYSIS)
    }

    pub const fn own_defaults(self, own_defaults: &'static [(Commands, &'static str)]) -> Key {
        Key { own_defaults, ..self }
    }

    pub const fn first_default(self, value: &'static str) -> Key {
        Key { first_default: Some(value), ..self }
    }

    pub const fn list(self) -> Key {
        Key { is_list: true, ..self }
    }

    pub const fn chooses_rows(self) -> Key {
        Key { chooses_rows: true, ..self }
    }

    const fn secret(self) -> Key {
        Key { is_secret: true, ..self }
    }

    pub fn own_default(&self, command: Commands) -> Option<&'static str> {
        self.own_defaults.iter().find(|(commands, _)| commands & command != 0).map(|&(_, value)| value)
    }

    pub fn section(&self) -> &'static str {
        self.name.split('.').next().unwrap_or_default()
    }
}

#[rustfmt::skip]
const FIRST_KEYS: &[Key] = &[
    key("input.source", "-", "Where events come from: - for standard input, or kafka://host:port[,host:port]/topic[,topic]").flag("input", "IN", RUN),
    key("input.format", "", "json, csv (any delimited text), adjacency (a list) or matrix; detected if not given").flag("format", "FORMAT", READERS),
    key("input.columns", "", "By position (src,dst,_,time) or by name (src=from,dst=to.id,time=ts), in a topic also @key, @key.FIELD, @header.NAME, @topic or @timestamp; dst may come twice; detected if not given").flag("columns", "COLUMNS", READERS),
    key("input.split", "", "The character between several recipients in one cell, or none; only on clear evidence if not given").flag("split", "CHAR", READERS),
    key("input.fold_ids", "false", "Ignore the case of ids, also in --where, and write them in lower case").flag("fold-ids", "", READERS | PSEUDONYM),
    key("input.bipartite", "false", "The two ends are different kinds of node, such as users and items: ids get src: or dst: before them").flag("bipartite", "", READERS),
    key("input.weight_scale", "", "What every weight is multiplied by, such as 1e-18").flag("weight-scale", "FACTOR", READERS),
    key("input.where", "", "Keep only the rows with FIELD=A,B or FIELD!=A, or with a number as in FIELD>=0 (also <, <= and >); it may be repeated, and all must hold").flag("where", "CONDITION", READERS).list(),
    key("input.exclude", "", "A file of ids, one to a line, that take part in no contact or adoption; a daemon erases them from its state").flag("exclude", "FILE", READERS),
    key("input.max_recipients", "", "Leave out the rows that have more recipients").flag("max-recipients", "N", READERS),
    key("input.pseudonyms", "", "A file with a secret key, by which each id is replaced with a short hash as it is read").flag("pseudonyms", "KEYFILE", READERS | PSEUDONYM),
    key("input.jq", "", "A jq program that gets each row or message as an object, and yields its events").flag("jq", "PROGRAM", READERS),
    key("input.schema_registry", "", "The address of the registry of the messages' Avro, Protobuf or JSON schemas; several with commas").flag("schema-registry", "URL", READERS),
    key("input.schema", "", "The schema of messages that name none: an .avsc or .proto file, or a descriptor set").flag("schema", "FILE", READERS),
    key("input.schema_message", "", "Which of a Protobuf schema's messages is sent; the one that no other holds if not given").flag("schema-message", "NAME", READERS),
    key("input.delimiter", "", "One character, tab or space; detected if not given").flag("delimiter", "CHAR", READERS),
    key("input.decimal", "", "The decimal mark, point or comma; detected if not given").flag("decimal", "MARK", READERS),
    key("input.encoding", "", "A code page such as windows-1252; UTF-8 and UTF-16 are detected").flag("encoding", "NAME", READERS),
    key("input.time_unit", "", "What numeric times count: s, ms, us, ns, minutes, hours, days, excel, filetime (Windows), ticks (.NET), webkit or apple; by their size if not given").flag("time-unit", "UNIT", READERS),
    key("input.time_format", "", "A strptime pattern such as %d/%m/%Y %H:%M; detected if not given").flag("time-format", "PATTERN", READERS),
    key("input.date_order", "", "day-first, month-first or year-first, for dates such as 01/02/24 that no other date settles").flag("date-order", "ORDER", READERS),
    key("input.timezone", "UTC", "The zone of the calendar, and of times that name none or only a name such as CST: Europe/Paris, +01:00").flag("timezone", "ZONE", READERS | DEMO),
    key("input.on_error", "", "What a bad row does: fail (the default for files) or skip (the default for streams)").flag("on-error", "ACTION", READERS & !INSPECT),
    key("input.skip_schemas", "", "The ids of schemas whose messages are bad rows, and are not waited for, if the schema is unknown or cannot be read; with commas between"),
    key("input.skip_offsets", "", "Messages to leave out unread, each as TOPIC:PARTITION:OFFSET or TOPIC:PARTITION:FIRST-LAST; with commas between"),
    key("input.start", "earliest", "Where a new id begins in Kafka: earliest, latest or a time").flag("start", "WHERE", RUN),
    key("input.sharding", "merged", "merged: one instance reads all partitions. partition: each is a shard, and instances with one --id share them").flag("sharding", "HOW", RUN),
    key("input.from", "", "Leave out events before this time").flag("from", "TIME", REPLAY | ANALYZE | EXPORT | LOOKS),
    key("input.until", "", "Leave out events at or after this time").flag("until", "TIME", REPLAY | ANALYZE | EXPORT | LOOKS),
    key("input.speed", "max", "How many times faster than real time to go, or max").flag("speed", "FACTOR", REPLAY | GENERATE),
    key("input.nodes", "", "A file with each node's name and attributes, such as id,name,department, to show, search, colour and group by").flag("nodes", "FILE", READERS | DEMO),
    key("input.group_by", "", "The column of that file, by name or number, that has each node's group; the groups are the communities if not given").flag("group-by", "COLUMN", READERS | DEMO),
    key("input.temp_dir", "", "Where sorting spills and pipes are copied; the system's folder if not given"),

    key("registry.username", "", "The user or API key for the schema registry"),
    key("registry.password", "", "Its password or secret; best set as TIESTREAM_REGISTRY__PASSWORD").secret(),
    key("registry.token", "", "A bearer token for the schema registry; best set as TIESTREAM_REGISTRY__TOKEN").secret(),
    key("registry.token_command", "", "A shell command that prints such a token, and is run again before that expires").secret(),
    key("registry.headers", "", "Further headers for the registry, as NAME=VALUE with commas between; Confluent Cloud wants target-sr-cluster with a token").secret(),
    key("registry.ca_file", "", "The PEM file of the authority that signed the registry's certificate; the system's if not given"),
    key("registry.cert_file", "", "The PEM file of our own certificate, for a registry that asks for one"),
    key("registry.key_file", "", "The PEM file of its key, in PKCS #8"),

    key("window.size", "1d", "How much history the graph holds: 90s, 1h, 7d, calendar months or years such as 3mo or 1y, or all; explore, report, compare and analyze changes choose one").flag("window", "LENGTH", STREAMS | ANALYZE | EXPORT | LOOKS | COMPARE).own_defaults(&[(ANALYZE | EXPORT, "all"), (LOOKS | COMPARE, "")]),
    key("window.slide", "", "The time between ticks, which must divide the window; if not given, 1mo for months, and else the largest of 1d, 1h, 1m, 1s and 1ms that is shorter and does").flag("slide", "LENGTH", STREAMS | ANALYZE | EXPORT | LOOKS).own_defaults(&[(DEMO, "6h")]),
    key("window.calendar", "false", "Let days begin at midnight in --timezone, and weeks on Monday; months and years imply it").flag("calendar", "", STREAMS | ANALYZE | EXPORT | LOOKS | COMPARE),
    key("window.at", "", "In analyze, answer for a replay's last tick at or before this time; with only --window, for the last tick of all. In compare, where the two windows meet").flag("at", "TIME", ANALYZE | COMPARE),
    key("window.weight", "count", "An edge's weight: count, sum (of the weight or duration field), decay or unit").flag("weight", "KIND", STREAMS | ANALYZE | INSPECT | EXPORT | LOOKS),
    key("window.decay_scale", "1h", "Under decay, two contacts this far apart add 1/e"),
    key("window.lateness", "5s", "How long a tick waits for stragglers in a live stream").flag("lateness", "LENGTH", RUN),
    key("window.idle", "0s", "How long all input must be quiet before the clock moves event time on, or never").flag("idle", "LENGTH", RUN),

    key("ties.output", "changes", "The tie records of a tick: changes, strong, all or none").flag("ties", "WHICH", STREAMS | ANALYZE_TIES).own_defaults(&[(ANALYZE, "all")]).chooses_rows(),
    key("ties.refresh", "", "How often, in event time, each graph gets a reset and its whole strong set, for readers that join late"),
    key("ties.algorithm", "refined", "refined, pricing, dynappr, recompute, matching, high-degree or exact").flag("algorithm", "NAME", ANALYZE_TIES | EXPORT),
    key("ties.effort", "0", "Sweeps of annealing for each changed edge under refined, up to 500: more is slower and closer to the optimum. export anneals by default only if its window is all").flag("effort", "N", ANALYZE_TIES | EXPORT).own_defaults(&[(ANALYZE | EXPORT, "60")]),
    key("ties.seed", "0", "The same seed gives annealing the same labels").flag("seed", "N", ANALYZE_TIES | EXPORT),
    key("ties.time_limit", "10m", "How long exact may take for one graph and tick").flag("time-limit", "LENGTH", ANALYZE_TIES | EXPORT),
    key("ties.truth", "", "A file with a pair of friends in each row, to score the labels of analyze ties against").flag("truth", "FILE", ANALYZE_TIES),
    key("ties.node", "", "A node whose ties analyze ties lists, each weak one with the reason; it may be repeated").flag("node", "ID", ANALYZE_TIES).list().chooses_rows(),
    key("ties.verify", "false", "Check every tick naively, which is slow").flag("verify", "", STREAMS | ANALYZE_TIES),

    key("analyses.run", "all", "The analyses of a stream: all (the usual four), none, or a list of").flag("analyses", "LIST", STREAMS | EXPORT | LOOKS),
    key("analyses.every", "", "The time between analyses, a multiple of the slide; the window if not given").flag("every", "LENGTH", STREAMS | EXPLORE),
    key("analyses.on", "all", "The ties that analyses see: all, strong or weak").flag("on", "TIES", STREAMS | EXPORT | ANALYSIS | LOOKS),
    key("analyses.min_weight", "", "Analyses see only the ties of at least this weight, which by default counts their contacts").flag("min-weight", "W", STREAMS | EXPORT | ANALYSIS | LOOKS),
    key("analyses.undirected", "false", "Take every contact as going both ways, in all analyses").flag("undirected", "", STREAMS | EXPORT | ANALYZE | LOOKS | COMPARE),
    key("analyses.memory", "on", "Whether each round starts from the last, so that answers and the names of communities hold still: on or off").flag("memory", "SWITCH", STREAMS).first_default("off"),
    key("analyses.jobs", "", "A topic, kafka://host:port/topic, through which workers compute the analyses").flag("jobs", "TOPIC", RUN | REPLAY | WORKER),
    key("analyses.backlog", "", "How many snapshots, up to 4, wait for an analysis that is still running; 1 with workers and else 0 if not given"),
    key("analyses.job_timeout", "1h", "How long a job waits for its result before a daemon skips it, or a replay sends it again"),
];

#[rustfmt::skip]
const LAST_KEYS: &[Key] = &[
    key("output.target", "-", "Where results go: - for standard output, a file, a folder such as out/ for a table of each type, or kafka://host:port/topic").flag("output", "OUT", STREAMS | ANALYZE | GENERATE | EXPORT | REPORT | COMPARE),
    key("output.format", "", "table, jsonl, csv or parquet; a table on a terminal, parquet in a folder and else jsonl if not given").flag("output-format", "FORMAT", STREAMS | ANALYZE | GENERATE | INSPECT | COMPARE).chooses_rows(),
    key("output.records", "", "The types of record to write, such as tie,window,node, or all; all but node if not given").flag("records", "TYPES", STREAMS | ANALYZE | COMPARE).chooses_rows(),
    key("output.roll", "1m", "How often a daemon completes the files in a folder of tables, and so commits"),
    key("output.delivery", "", "exactly-once (from Kafka to Kafka only, and there the default) or at-least-once"),
    key("output.current_ties", "", "A compacted topic, kafka://host:port/topic, that always holds a record for each strong tie").flag("current-ties", "TOPIC", RUN),
    key("output.dead_letter", "", "Where skipped input goes, with its position and the reason").flag("dead-letter", "OUT", READERS & !INSPECT),
    key("output.allow_raw_dead_letters", "false", "Write dead letters under --pseudonyms too, though they hold real ids"),

    key("cluster.addresses", "", "Spread the window over these processes, host:port,host:port,…; run or replay is the first, and a peer each other").flag("cluster", "LIST", RUN | REPLAY | PEER),
    key("cluster.index", "0", "A peer's place in that list, from 1").flag("index", "N", PEER),
    key("cluster.workers", "1", "How many threads in each process hold a part of the window").flag("workers", "N", RUN | REPLAY),
    key("cluster.timeout", "10s", "How long a process may be frozen or out of reach before it counts as lost"),
    key("cluster.secret", "", "What the processes prove to each other, and encrypt their connections by; best set as TIESTREAM_CLUSTER__SECRET").secret(),
    key("cluster.allow_unauthenticated", "false", "Allow addresses other than loopback, though there is no cluster.secret"),

    key("state.dir", "", "A folder for checkpoints, the history and posts that wait; explore shows the past that one keeps").flag("state-dir", "FOLDER", RUN | REPLAY | PEER | EXPLORE),
    key("state.keep", "", "How much of the past, in event time, that folder keeps for the API and for explore: 30d, 1y or all").flag("keep", "LENGTH", RUN | REPLAY),
    key("state.every", "5m", "The time between checkpoints, by the clock"),
    key("state.allow_gap", "false", "Start even though events that the window needs are gone, or have changed"),
    key("state.allow_repeat", "false", "Start even though the group's offsets are gone, so that old ticks may be written again"),
    key("state.allow_new_reading", "false", "Start even though the flags that say how the input is read, such as --where or --timezone, differ from those that shaped the window"),

    key("notify.url", "", "A web hook, such as Slack's or Mattermost's, that gets each round's findings; best set as TIESTREAM_NOTIFY__URL").flag("notify", "URL", RUN).secret(),
    key("notify.when", "", "A jq condition on each record that is written, for posting those that meet it; findings if not given"),
    key("notify.headers", "", "Further headers for the web hook, as NAME=VALUE with commas between").secret(),
    key("notify.ca_file", "", "The PEM file of the authority that signed the web hook's certificate; the system's if not given"),

    key("daemon.id", "", "Names the Kafka group and its transactions; made from the topics if not given").flag("id", "NAME", RUN | WORKER),
    key("daemon.stop_timeout", "15s", "How long a stop may take before the process gives up and exits with 1"),

    key("http.listen", "", "The address for metrics, health, the API and the dashboard, or off; 127.0.0.1:9464 in a daemon if not given").flag("listen", "ADDRESS", STREAMS | PEER | WORKER | EXPLORE),
    key("http.public_url", "", "The address at which people reach the dashboard, for the links in posts"),
    key("http.token", "", "The bearer token that the API needs; best set as TIESTREAM_HTTP__TOKEN").secret(),
    key("http.allow_unauthenticated", "false", "Serve node ids to everyone who can connect, on an address that is not loopback"),

    key("log.level", "info", "error, warn, info, debug or trace").flag("log-level", "LEVEL", ALL),
    key("log.format", "text", "text or json").flag("log-format", "FORMAT", ALL),

    key("limits.edges", "50000000", "Stop when the windows hold more edges"),
    key("limits.events", "500000000", "Stop when the windows hold more events"),
    key("limits.waiting_events", "200000000", "Stop when more events wait for their tick"),
    key("limits.graphs", "100000", "Stop when more graphs hold events"),
    key("limits.wedges", "100000000", "Refuse a graph with more wedges, in the algorithms that visit them all"),
    key("limits.gathered_events", "20000000", "In a cluster, skip the analyses and queries of a graph with more events, since process 0 must hold them"),
    key("limits.history", "10GiB", "The most disk that --keep takes, in each shard; beyond it the oldest parts are deleted"),
    key("limits.posts", "10000", "The most posts that wait for the web hook; beyond it the oldest are dropped"),
    key("limits.sort_memory", "256MiB", "What sorting may hold in memory before it spills to disk"),
    key("limits.expansion", "500", "Refuse compressed input that expands more times than this, past its first 64 MiB"),
];
