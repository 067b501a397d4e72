//! A report as one page of HTML, with no script and nothing to fetch.

use std::fmt::Write;

use hashbrown::HashMap;

use super::Report;
use super::layout::{arrange, place_names};
use crate::app::analyses::Section;
use crate::app::dates::when;
use crate::app::export::escaped;
use crate::app::history::Tick;
use crate::app::http::{Dot, Filter, Picture};
use tiestream_core::record::Cell;
use tiestream_core::{Label, Span, Time};
use tiestream_system::count::thousands;

const STYLE: &str = include_str!("page.css");
const DRAWN_NODES: usize = 700;
const PLOTTED_TICKS: usize = 600;
const COLOURS: usize = 12;
const CANVAS: [f64; 2] = [1000.0, 540.0];

pub(super) fn section(Section { title, says, rows }: &Section) -> String {
    let row =
        |[who, why]: &[String; 2]| format!("<tr><th><bdi>{}</bdi></th><td>{}</td></tr>", escaped(who), escaped(why));
    format!(
        "<section><h2>{title}</h2><p>{}</p><table>{}</table></section>\n",
        escaped(says),
        rows.iter().map(row).collect::<String>()
    )
}

/// A whole page around a `body` of HTML.
pub(super) fn frame(title: &str, body: &str, footnote: &str) -> String {
    let title = escaped(title);
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title><style>{STYLE}</style></head>
<body><h1>{title}</h1>{body}
<footer>By tiestream {}.{footnote}</footer></body></html>"#,
        env!("CARGO_PKG_VERSION"),
    )
}

impl Report<'_> {
    pub fn page(&self) -> String {
        let [overall, findings] =
            [&self.overall, &self.findings].map(|sections| sections.iter().map(section).collect::<String>());
        let body = format!(
            r#"<div class="cards whole">{overall}</div>{}
<p class="lead">{}</p>{}<div class="cards">{findings}</div>"#,
            self.plots(),
            escaped(&self.about_window),
            if self.names_nobody { String::new() } else { self.picture() },
        );
        frame(&self.title, &body, " Strong means that the structure allows it, which is no proof of friendship.")
    }

    /// Until the next tick a window stays as it is, and nothing turns.
    fn state_at(&self, time: Time) -> Tick {
        let tick =
            self.ticks[self.ticks.partition_point(|tick| tick.window_end <= Some(time)).saturating_sub(1)].clone();
        let is_fresh = tick.window_end.zip(self.window.ticks()).is_some_and(|(end, slide)| time < slide.next(end));
        if is_fresh { tick } else { Tick { turned_strong: None, turned_weak: None, ..tick } }
    }

    fn plots(&self) -> String {
        let Some((first, last)) = self
            .ticks
            .first()
            .and_then(|tick| tick.window_end)
            .zip(self.ticks.last().and_then(|tick| tick.window_end))
            .filter(|(first, last)| first < last)
        else {
            return String::new();
        };
        let x = |end: Option<Time>| 100.0 * (end.unwrap_or(first) - first).as_secs_f64() / (last - first).as_secs_f64();
        let plot = |name: &str, unit: &str, value: &dyn Fn(&Tick) -> f64| {
            let top = self.ticks.iter().map(value).fold(1.0, f64::max);
            let at = |step: usize| {
                first
                    + Span::from_micros(
                        ((last - first).as_micros() as f64 * step as f64 / PLOTTED_TICKS as f64).round() as i64,
                    )
            };
            let line: String = (0..=PLOTTED_TICKS)
                .map(at)
                .map(|time| format!("{:.2},{:.2} ", x(Some(time)), 100.0 - 96.0 * value(&self.state_at(time)) / top))
                .collect();
            let now = x(self.view.window_end);
            format!(
                r#"<figure><figcaption>{name}<small>0 to {}{unit}</small></figcaption><svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="{name} over time"><polygon points="0,100 {line}100,100"/><polyline points="{line}"/><line x1="{now:.2}" x2="{now:.2}" y2="100"/></svg><p><span>{}</span><span>{}</span></p></figure>"#,
                thousands(top.round() as u64),
                when(first, self.window),
                when(last, self.window),
            )
        };
        let plots = [
            plot("Events in the window", "", &|tick| tick.summary.events as f64),
            plot("Ties", "", &|tick| tick.summary.edges as f64),
            plot("Strong share", "%", &|tick| {
                100.0 * tick.summary.strong_edges as f64 / tick.summary.edges.max(1) as f64
            }),
            plot("Ties that turned", "", &|tick| {
                (tick.turned_strong.unwrap_or(0) + tick.turned_weak.unwrap_or(0)) as f64
            }),
        ];
        format!(r#"<div class="plots">{}</div>"#, plots.concat())
    }

    fn picture(&self) -> String {
        let Picture { nodes, ties, .. } =
            Filter::default().choose(&self.view, &self.communities, None, self.attributes, DRAWN_NODES);
        let index: HashMap<&str, usize> = nodes.iter().enumerate().map(|(at, dot)| (dot.node, at)).collect();
        let ends = |at: usize| [index[ties[at].tie.a], index[ties[at].tie.b]];
        let groups = self.attributes.groups();
        let colour = |dot: &Dot| match &groups {
            Some((column, values)) => {
                values.iter().position(|value| dot.described.is_some_and(|it| it.values[*column] == *value))
            }
            None => dot.community.map(|rank| rank as usize - 1),
        };
        let colours: Vec<usize> = nodes.iter().map(|dot| colour(dot).unwrap_or(COLOURS).min(COLOURS)).collect();
        // Groups that keep to themselves, as classes do, are laid out as such.
        let within =
            (0..ties.len()).map(ends).filter(|&[a, b]| colours[a] == colours[b] && colours[a] < COLOURS).count();
        let goes_by_group = groups.as_ref().is_some_and(|(_, values)| values.len() > 3) && 5 * within > 3 * ties.len();
        let cluster =
            |(dot, &colour): (&Dot, &usize)| if goes_by_group { colour as u32 } else { dot.community.unwrap_or(0) };
        let communities: Vec<u32> = nodes.iter().zip(&colours).map(cluster).collect();
        let pull = |at: usize| match (ties[at].tie.label, ends(at).map(|end| communities[end])) {
            (_, [one, other]) if one != other => 0.004,
            (Label::Strong, _) => 0.6,
            _ => 0.04,
        };
        let places = fit(arrange(&communities, &(0..ties.len()).map(|at| (ends(at), pull(at))).collect::<Vec<_>>()));
        let mut shapes = String::new();
        for at in (0..ties.len()).rev() {
            let [[x1, y1], [x2, y2]] = ends(at).map(|end| places[end]);
            _ = write!(shapes, r#"<path class="{}" d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}"/>"#, ties[at].tie.label);
        }
        let (mut names, mut spanners) = (String::new(), Vec::new());
        for ((dot, [x, y]), colour) in nodes.iter().zip(places).zip(colours) {
            let class = format!("c{colour}");
            let name = escaped(self.attributes.name(dot.node));
            if let Cell::Int(rank) = self.roles.of(dot.node).get("spanner_rank") {
                spanners.push((rank, [x, y], self.attributes.name(dot.node)));
                _ = write!(
                    names,
                    r#"<path class="{class} spanner" d="M{x:.1} {:.1}l9 9-9 9-9-9z"><title>{name}</title></path>"#,
                    y - 9.0
                );
            } else {
                _ = write!(
                    shapes,
                    r#"<circle class="{class}" cx="{x:.1}" cy="{y:.1}" r="4.2"><title>{name}</title></circle>"#
                );
            }
        }
        spanners.sort_by_key(|&(rank, ..)| rank);
        for ([x, y], name) in place_names(spanners.into_iter().map(|(_, place, name)| (place, name)), CANVAS) {
            let name = escaped(&name);
            _ = write!(names, r#"<text x="{x:.1}" y="{y:.1}">{name}</text>"#);
        }
        let key =
            |(at, value): (usize, &&str)| format!(r#"<li><i class="c{at}"></i><bdi>{}</bdi></li>"#, escaped(value));
        let legend = groups.map_or("<li>Colours are communities.</li>".into(), |(_, values)| {
            values.iter().enumerate().map(key).collect::<String>()
        });
        let all = self.view.snapshot.node_count();
        let part = if nodes.len() < all {
            format!(
                " These are {} of the {} nodes, those with the heaviest strong ties.",
                nodes.len(),
                thousands(all as u64)
            )
        } else {
            String::new()
        };
        format!(
            r#"<figure class="picture"><svg viewBox="0 0 {} {}" role="img" aria-label="The graph">{shapes}{names}</svg><ul>{legend}<li>Dark lines are strong ties, pale ones each node's heaviest weak ties, and diamonds spanners.{part}</li></ul></figure>"#,
            CANVAS[0], CANVAS[1]
        )
    }
}

/// Moves and scales places to fill the canvas.
fn fit(places: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    const MARGIN: f64 = 32.0;
    let extent = |axis: usize| {
        places.iter().fold([f64::MAX, f64::MIN], |[low, high], place| [low.min(place[axis]), high.max(place[axis])])
    };
    let extents = [extent(0), extent(1)];
    let scale =
        (0..2).map(|axis| (CANVAS[axis] - 2.0 * MARGIN) / (extents[axis][1] - extents[axis][0])).fold(4.0, f64::min);
    let middle = extents.map(|[low, high]| (low + high) / 2.0);
    places.iter().map(|place| [0, 1].map(|axis| CANVAS[axis] / 2.0 + scale * (place[axis] - middle[axis]))).collect()
}
