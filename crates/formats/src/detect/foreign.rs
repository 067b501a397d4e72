//! Text formats that are known by sight and not read. Their lines would pass for rows, and give a wrong graph.

use super::advice::for_shell;
use crate::time::calendar::{parse_written, take_clock};
use crate::{DecodeOptions, TimeNeed};

/// How far down the first section of a file in TGF may end.
const MAX_NODE_LINES: usize = 100_000;

/// A stream may start with so many lines of its producer's log.
pub(crate) const MOST_LOG_LINES: usize = 2;

fn file_in(options: &DecodeOptions) -> String {
    if options.is_plain_file { for_shell(&options.name) } else { "FILE".into() }
}

fn conversion(line: &str, options: &DecodeOptions) -> String {
    let first = if options.is_plain_file { "" } else { "save it, unpacked, as FILE, and " };
    format!("{first}convert it with: {line}")
}

/// Whether a text starts as XML or HTML does.
pub fn is_markup(text: &str) -> bool {
    let starts = |tag: &&str| text.trim_start().get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag));
    ["<?xml", "<!doctype", "<html", "<graphml", "<gexf"].iter().any(starts)
}

/// A list of edges with a bare `#` in it may look the same.
pub(crate) fn tgf_refusal(options: &DecodeOptions) -> String {
    let line = format!("(echo src dst; sed '1,/^#/d' {} | awk '{{print $1, $2}}') > edges.txt", file_in(options));
    let cure = conversion(&line, options);
    format!(
        "this is TGF, which is not read. If the rows above its # are edges too, pass --columns src,dst. Else {cure}"
    )
}

/// Why this text is refused, with a line that converts it where there is one. `text` is an input's start.
pub fn refusal(text: &str, options: &DecodeOptions) -> Option<String> {
    let file = file_in(options);
    let convert = |line: String| conversion(&line, options);
    let networkx = |read: &str| {
        let edges = format!("nx.to_pandas_edgelist(nx.{read}).to_csv(sys.stdout, index=False)");
        convert(format!("python3 -c 'import sys, networkx as nx; {edges}' {file} > edges.csv"))
    };
    let export = || "export its table of edges as CSV".to_owned();
    let is_comment = |line: &str| line.starts_with(['#', '%']) || line.starts_with("//");
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line));
    let lines: Vec<String> = lines.take(20).map(|line| line[..line.floor_char_boundary(4096)].to_lowercase()).collect();
    let first = lines.first()?;
    let starts = |starts: &[&str]| starts.iter().any(|start| first.starts_with(start));
    let has_tag = |tag: &str| starts(&["<"]) && lines.iter().any(|line| line.contains(tag));
    // Some of a log's or a list's fields may well be ends, if the user says so.
    let is_open = options.leaves_layout_open();
    let banner = if options.time == TimeNeed::Stamped { 2 * MOST_LOG_LINES } else { 0 };
    let (name, cure) = if has_tag("<graphml") {
        ("GraphML, a kind of XML", networkx("read_graphml(sys.argv[1], force_multigraph=True)"))
    } else if has_tag("<gexf") {
        // NetworkX refuses a file whose namespace it does not know.
        let script = r#"import csv, sys, xml.etree.ElementTree as xml; keys = ["source", "target", "weight", "start", "end"]; csv.writer(sys.stdout).writerows([keys] + [map(edge.get, keys) for edge in xml.parse(sys.argv[1]).iterfind(".//{*}edge")])"#;
        ("GEXF, a kind of XML", convert(format!("python3 -c '{script}' {file} > edges.csv")))
    } else if is_markup(first) {
        ("XML or HTML", export())
    } else if is_gml(&lines) {
        // NetworkX refuses a repeated edge unless the file declares such edges.
        let text =
            r#"re.sub(r"graph\s*\[", "graph [ multigraph 1", open(sys.argv[1], encoding="utf-8-sig").read(), count=1)"#;
        ("GML", networkx(&format!("parse_gml({text}, label=None)")).replace("import sys", "import re, sys"))
    } else if starts(&["*vertices", "*network"]) {
        let edges = r#"/^\*/ {kind = tolower($1); next} /^%/ {next} kind ~ /^.(edges|arcs)$/ && NF {print $1, $2, $3} kind ~ /list$/ {for (i = 2; i <= NF; i++) print $1, $i} kind ~ /matrix/ && NF {row++; for (i = 1; i <= NF; i++) if ($i + 0) print row, i, $i}"#;
        ("Pajek's format", convert(format!("(echo src dst weight; tr -d '\\r' < {file} | awk '{edges}') > edges.txt")))
    } else if starts(&["nodedef>", "edgedef>"]) {
        let header = r"1s/^edgedef> *//; 1s/\([^ ,]\) [^,]*/\1/g";
        ("GDF", convert(format!("sed -n '/^edgedef>/,$p' {file} | sed '{header}' > edges.csv")))
    } else if starts(&["digraph", "graph", "strict "]) && is_dot(&lines) {
        ("Graphviz's DOT", export())
    } else if starts(&["dl n=", "dl n =", "dl, n"]) || first == "dl" {
        ("UCINET's DL", export())
    } else if text.get(..60).is_some_and(|head| head.to_lowercase().starts_with("%%matrixmarket matrix array")) {
        let write = "scipy.io.mmwrite(sys.stdout.buffer, scipy.sparse.coo_matrix(scipy.io.mmread(sys.argv[1])))";
        (
            "a dense array of Matrix Market",
            convert(format!("python3 -c 'import sys, scipy; {write}' {file} > edges.mtx")),
        )
    } else if is_open && text.contains("\n#") && is_tgf(text) {
        return Some(tgf_refusal(options));
    } else if is_open && 2 * lines.iter().filter(|line| is_syslog(line)).count() > lines.len().max(banner) {
        (
            "a syslog",
            "its messages are free text, so write the two ends and the time of each as CSV or JSON Lines".into(),
        )
    } else {
        return None;
    };
    Some(format!("this is {name}, which is not read: {cure}"))
}

/// `graph [`, maybe after a line on who made it.
fn is_gml(lines: &[String]) -> bool {
    let is_about = |line: &&String| ["creator", "version", "comment"].iter().any(|key| line.starts_with(key));
    let start: String = lines.iter().skip_while(is_about).take(2).flat_map(|line| line.split_whitespace()).collect();
    start.starts_with("graph[")
}

/// `digraph G {`, which a header that starts with `graph` is not.
fn is_dot(lines: &[String]) -> bool {
    let start = lines.iter().take(2).cloned().collect::<Vec<_>>().join(" ");
    let words: Vec<&str> = start.split_once('{').map_or(Vec::new(), |(head, _)| head.split_whitespace().collect());
    let words = words.strip_prefix(&["strict"]).unwrap_or(&words);
    matches!(words, ["digraph", ..] | ["graph"] | ["graph", _])
}

/// A line for each node, then `#`, and then edges between those nodes.
fn is_tgf(text: &str) -> bool {
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    let mut nodes = hashbrown::HashSet::new();
    for line in lines.by_ref().take(MAX_NODE_LINES).take_while(|&line| line != "#") {
        if line.starts_with(['#', '%']) || !nodes.insert(line.split_whitespace().next()) {
            return false;
        }
    }
    // In a list of edges, the second ids are among the first too.
    let is_linking = |line: &&str| matches!(line.split_whitespace().collect::<Vec<_>>()[..], [id, label] if id != label && nodes.contains(&Some(label)));
    let links = text.lines().take(nodes.len()).filter(is_linking).count();
    let edges: Vec<&str> = lines.take(10).collect();
    let is_edge = |line: &&str| line.split_whitespace().take(2).filter(|&id| nodes.contains(&Some(id))).count() == 2;
    2 * links < nodes.len() && !edges.is_empty() && edges.iter().all(is_edge)
}

/// `<34>1 …` as in RFC 5424, or a time, a host and a program's name with a colon, as in RFC 3164 and in log files.
pub(crate) fn is_syslog(line: &str) -> bool {
    let priority = line.strip_prefix('<').and_then(|rest| rest.split_once('>'));
    let priority = priority.filter(|(number, _)| number.len() <= 3 && number.parse::<u8>().is_ok());
    let words: Vec<&str> = priority.map_or(line, |(_, rest)| rest).split_whitespace().take(6).collect();
    let is_tag = |word: &str| word.len() > 1 && word.ends_with(':');
    match words[..] {
        ["1", time, _, _, ..] if priority.is_some() => time == "-" || parse_written(time).is_some(),
        [month, day, clock, _, tag, ..] if parse_written(&format!("{month} {day} 2024")).is_some() => {
            take_clock(clock).is_some() && (is_tag(tag) || priority.is_some())
        }
        [time, _, tag, _, ..] => is_tag(tag) && time.contains(':') && parse_written(time).is_some(),
        _ => false,
    }
}
