//! Places for the nodes of a small graph: they repel each other, and are drawn to their ties and their community.

use unicode_width::UnicodeWidthStr;

const STEPS: usize = 300;
const TIE_LENGTH: f64 = 16.0;

/// `ties` have their ends and their pull. The picture is wider than it is high. O(nodes² × steps).
pub(super) fn arrange(communities: &[u32], ties: &[([usize; 2], f64)]) -> Vec<[f64; 2]> {
    let spiral = |index: usize, gap: f64| {
        let (sine, cosine) = (index as f64 * 2.399_963).sin_cos();
        [cosine, sine].map(|part| part * gap * (index as f64 + 0.5).sqrt())
    };
    let mut groups = communities.to_vec();
    groups.sort_unstable();
    groups.dedup();
    let group_of: Vec<usize> =
        communities.iter().map(|community| groups.partition_point(|other| other < community)).collect();
    let start =
        |(node, &group): (usize, &usize)| [0, 1].map(|axis| spiral(group, 70.0)[axis] + spiral(node, 1.0)[axis]);
    let mut places: Vec<[f64; 2]> = group_of.iter().enumerate().map(start).collect();
    let mut speeds = vec![[0.0; 2]; places.len()];
    for step in 0..STEPS {
        let heat = 0.98f64.powi(step as i32);
        let mut centres = vec![([0.0; 2], 0.0); groups.len()];
        for (place, &group) in places.iter().zip(&group_of) {
            let (sum, count) = &mut centres[group];
            *sum = [sum[0] + place[0], sum[1] + place[1]];
            *count += 1.0;
        }
        for (node, (place, speed)) in places.iter().zip(&mut speeds).enumerate() {
            let (sum, count) = centres[group_of[node]];
            for (axis, gravity) in [(0, 0.035), (1, 0.07)] {
                speed[axis] += heat * (0.16 * (sum[axis] / count - place[axis]) - gravity * place[axis]);
            }
            for other in &places {
                let away = [place[0] - other[0], place[1] - other[1]];
                let push = 24.0 * heat / (away[0] * away[0] + away[1] * away[1]).max(4.0);
                *speed = [speed[0] + away[0] * push, speed[1] + away[1] * push];
            }
        }
        for &([a, b], pull) in ties {
            let towards = [0, 1].map(|axis| places[b][axis] - places[a][axis]);
            let length = towards[0].hypot(towards[1]).max(1e-6);
            for axis in 0..2 {
                let change = towards[axis] * (length - TIE_LENGTH) / length * pull * heat / 2.0;
                speeds[a][axis] += change;
                speeds[b][axis] -= change;
            }
        }
        for (place, speed) in places.iter_mut().zip(&mut speeds) {
            *speed = speed.map(|part| (0.55 * part).clamp(-50.0, 50.0));
            *place = [place[0] + speed[0], place[1] + speed[1]];
        }
    }
    places
}

/// A place for the middle of each name's baseline: below its node, or else above or beside it. The foremost come first, and
/// one that would cover another is left out.
pub(super) fn place_names<'a>(
    nodes: impl Iterator<Item = ([f64; 2], &'a str)>,
    [width, height]: [f64; 2],
) -> Vec<([f64; 2], String)> {
    // The page has no script to measure text with, so these are generous for its font.
    const LETTER: f64 = 8.5;
    const LINE: f64 = 17.0;
    const LONGEST: usize = 28;
    let half = |name: &str| LETTER * name.width() as f64 / 2.0;
    let mut placed: Vec<([f64; 2], String)> = Vec::new();
    for ([x, y], whole) in nodes {
        let name: String = whole.chars().take(LONGEST).chain(whole.chars().nth(LONGEST).map(|_| '…')).collect();
        let own = half(&name);
        let choices = [[x, y + 23.0], [x, y - 14.0], [x + own + 12.0, y + 4.0], [x - own - 12.0, y + 4.0]];
        let inside = choices.map(|[x, y]| [x.min(width - own).max(own), y.clamp(LINE, height - 4.0)]);
        let is_free = |[x, y]: &[f64; 2]| {
            placed
                .iter()
                .all(|([its_x, its_y], other)| (x - its_x).abs() >= own + half(other) || (y - its_y).abs() >= LINE)
        };
        placed.extend(inside.into_iter().find(is_free).map(|place| (place, name)));
    }
    placed
}
