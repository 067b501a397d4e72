//! The engine against the paper's `dynappr`, on the same events in the same run. Parsing is not timed.

mod support;

use tiestream::{Body, Engine, EngineOptions, Event, Record, TieAlgorithm, Time, WindowShape};

/// The strong weight summed over all ticks, and the number of `tie` records.
fn replay(contacts: &[(&str, &str, i64)], window: WindowShape, algorithm: TieAlgorithm) -> (f64, u64) {
    let mut options = EngineOptions::default();
    (options.window, options.algorithm) = (window, algorithm);
    let mut engine = Engine::new(options).unwrap();
    let (mut strong_weight, mut flips) = (0, 0);
    let mut count = |record: Record| match record.body {
        Body::Window(summary) => strong_weight += summary.strong_weight.millionths(),
        _ => flips += 1,
    };
    for &(src, dst, time) in contacts {
        engine.advance_to(Time::from_secs(time), &mut count).expect("within the limits");
        engine.handle_event(Event::contact(src, dst, Time::from_secs(time))).expect("a usable event");
    }
    engine.finish(&mut count).expect("within the limits");
    (strong_weight as f64, flips)
}

fn main() {
    let text = support::data_text("sx-mathoverflow.txt.gz");
    let mut contacts = support::sorted_contacts(&text);
    contacts.retain(|(src, dst, _)| src != dst);
    println!("sx-mathoverflow, {} events\n", contacts.len());
    println!(
        "| Window | Slide | Algorithm | Events a second | Speed | Strong weight | Flips |\n|---|---|---|---|---|---|---|"
    );
    for (length, slide) in [("30d", "1s"), ("30d", "1d"), ("365d", "1s"), ("365d", "1d")] {
        let window = WindowShape::new(length.parse().ok(), slide.parse().ok()).expect("a valid window");
        let mut baseline = None;
        for (algorithm, runs) in [(TieAlgorithm::Dynappr, 2), (TieAlgorithm::Pricing, 5), (TieAlgorithm::Refined, 5)] {
            let (seconds, (strong, flips)) = support::best_of(runs, || replay(&contacts, window, algorithm));
            let (base_seconds, base_strong, base_flips) = *baseline.get_or_insert((seconds, strong, flips));
            println!(
                "| {length} | {slide} | `{algorithm}` | {:.0} | {:.1}× | {:.2}× | {:.2}× |",
                contacts.len() as f64 / seconds,
                base_seconds / seconds,
                strong / base_strong,
                flips as f64 / base_flips as f64,
            );
        }
    }
}
