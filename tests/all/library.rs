//! A program that uses the whole public API. It must keep compiling: add to it, and change nothing.

use tiestream::*;

fn is_plain<T: Clone + std::fmt::Debug + PartialEq + Send + Sync>(_: &T) {}

fn is_serializable<T: serde::Serialize + serde::de::DeserializeOwned + PartialEq + std::fmt::Debug>(value: &T) {
    assert_eq!(&serde_json::from_str::<T>(&serde_json::to_string(value).unwrap()).unwrap(), value);
}

fn is_shareable<T: std::fmt::Debug + Send + Sync>(_: &T) {}

fn names<T: ToString>(all: &[T]) -> String {
    all.iter().map(T::to_string).collect::<Vec<_>>().join(" ")
}

fn engine() -> Result<Engine, Box<dyn std::error::Error + Send + Sync>> {
    let mut options = EngineOptions::default();
    options.window = WindowShape::new(Some("1h".parse::<Span>()?), Some(Span::from_micros(60_000_000)))?;
    (options.weight, options.decay_scale, options.algorithm) =
        (Weighting::Sum, Span::from_secs(1), TieAlgorithm::Refined);
    (options.effort, options.seed, options.time_limit, options.ties) = (1, 1, Span::from_secs(3600), TieOutput::All);
    (options.count_wedges, options.verify) = (true, true);
    let Limits { edges, events, waiting_events, graphs, wedges, .. } = options.limits;
    assert!([edges, events, waiting_events, graphs, wedges].iter().all(|&limit| limit <= Limits::CEILING));
    is_plain(&options);
    let mut engine = Engine::new(options)?;
    for (src, dst, weight) in [("a", "b", 2.5), ("b", "c", 1.0), ("c", "d", 2.0)] {
        engine
            .handle_event(Event::contact(src, dst, Time::from_secs(1)).with_weight(weight).in_graph(DEFAULT_GRAPH))?;
    }
    engine.handle_event(Event::adoption("a", "jazz", Time::from_micros(2)))?;
    engine.check_limits()?;
    engine.advance_to(Time::from_secs(0), |_| {})?;
    engine.finish(|record| {
        let Record { body, graph, window_end, .. } = record;
        assert_eq!((graph, window_end.map(Time::as_micros)), ("default", Some(60_000_000)));
        assert!(matches!(body, Body::Tie(_) | Body::Window(_)) && serde_json::to_string(&record).is_ok());
    })?;
    Ok(engine)
}

#[test]
fn the_engine() {
    let engine = engine().unwrap();
    let graph = engine.graphs()[0];
    let Tie { a, b, weight, label, .. } = engine.ties(graph).next().unwrap();
    assert_eq!((a, b, weight.as_f64(), weight.millionths(), label), ("a", "b", 2.5, 2_500_000, Label::Strong));
    let WindowSummary {
        window_start,
        events,
        nodes,
        edges,
        strong_edges,
        strong_weight,
        weak_weight,
        lower_bound,
        wedges,
        triangles,
        ..
    } = engine.summary(graph).unwrap();
    assert_eq!((events, nodes, edges, strong_edges, wedges, triangles), (3, 4, 3, 2, Some(2), Some(0)));
    assert_eq!(names::<Weight>(&[strong_weight, weak_weight, lower_bound]), "4.5 1 1");
    assert_eq!(window_start, Some(Time::from_secs(60) - Span::from_micros(Span::from_secs(3600).as_micros())));
    assert!(
        engine.wedges(graph).all(|Wedge { center, ends, price, .. }| !ends.contains(&center) && price <= lower_bound)
    );
    let strong = engine.snapshot(graph, TieFilter::Strong).clone();
    is_shareable(&(&engine, &strong));
    let (start, second) = (Time::from_secs(0), Span::from_secs(1));
    assert_eq!((start + (second + second)) - start, Span::from_secs(2));
    let before = std::time::UNIX_EPOCH - std::time::Duration::from_nanos(1500);
    assert_eq!(
        ["1970-01-01T00:59:59.9999985+01:00".parse(), Ok(before.into())],
        [(); 2].map(|()| Ok(Time::from_micros(-2)))
    );
    assert!("2024-03-21".parse::<Time>().is_err_and(|error: InvalidOption| error.to_string().contains("such as")));
    assert_eq!(names(&[Label::Strong, Label::Weak, Label::Gone]), "strong weak gone");
    assert_eq!(
        (strong.node_count(), strong.edge_count(), WindowShape::ALL.length(), WindowShape::ALL.slide()),
        (4, 2, None, None)
    );
}

#[test]
fn the_errors() {
    let with = |change: fn(&mut EngineOptions)| {
        let mut options = EngineOptions::default();
        change(&mut options);
        Engine::new(options)
    };
    let refusal: InvalidOption = with(|options| options.algorithm = TieAlgorithm::Matching).err().unwrap();
    assert!(refusal.to_string().contains("unit") && with(|options| options.effort = 501).is_err());
    let mut engine = with(|options| options.limits.waiting_events = 1).unwrap();
    let event = Event::contact("a", "b", Time::from_secs(0));
    let Event { src, dst, time, weight, item, graph, .. } = event;
    assert_eq!(
        (src, dst, time, weight, item, graph),
        ("a", Some("b"), Some(Time::from_secs(0)), None, None, DEFAULT_GRAPH)
    );
    assert_eq!(
        [event, event, Event::contact("a", "a", Time::from_secs(0))].map(|event| engine.handle_event(event)),
        [Ok(()), Ok(()), Err(Skip::SelfLoop)]
    );
    match engine.check_limits() {
        Err(EngineError::Limit { name, count, limit, .. }) => {
            assert_eq!((name, count, limit), ("waiting_events", 2, 1))
        }
        Err(EngineError::Verification { graph, fault, .. }) => panic!("{graph}: {fault}"),
        other => panic!("{other:?}"),
    }
    let (mut options, empty) = (spanners::Options::default(), Snapshot::from_edges([]));
    options.k = 0;
    assert!(matches!(spanners::find(&empty, &options), Err(AnalysisError::Options(_))));
    let mut options = effectors::Options::default();
    options.items = vec!["none".into()];
    assert!(
        matches!(effectors::find(&empty, &options), Err(AnalysisError::Unsuitable { reason, .. }) if reason.contains("none"))
    );
    is_plain(&([Skip::Malformed, Skip::BadTime, Skip::BadWeight, Skip::TooOld], [Label::Weak, Label::Gone]));
}

#[test]
fn the_choices() {
    use {
        TieAlgorithm as T, brokers::Algorithm as B, effectors::Algorithm as E, links::Algorithm as L,
        spanners::Algorithm as S,
    };
    let found = [
        names(&[T::Refined, T::Pricing, T::Dynappr, T::Recompute, T::Matching, T::HighDegree]),
        names(&[TieOutput::Changes, TieOutput::Strong, TieOutput::All, TieOutput::None]),
        names(&[TieFilter::All, TieFilter::Strong, TieFilter::Weak]),
        names(&[Weighting::Count, Weighting::Sum, Weighting::Decay, Weighting::Unit]),
        names(&[S::Greedy, S::Icc, S::Bicc, S::ApBicc, S::PathCount, S::TwoStep, S::Pagerank, S::His, S::MaxD]),
        names(&[
            B::Search,
            B::Tree,
            B::Stdp,
            B::GreedyMax,
            B::GreedyMin,
            B::Repl1Max,
            B::Repl1Min,
            B::Repl2Max,
            B::Repl2Min,
        ]),
        names(&[E::Search, E::Dp, E::Sort, E::OutDegree, E::Random]),
        names(&[effectors::Influence::Items, effectors::Influence::Cascade, effectors::Influence::Weight]),
        names(&[effectors::Tree::Steiner, effectors::Tree::Arborescence]),
        names(&[L::Greedy, L::Exact, L::TopEdges, L::DGreedy, L::MostProbable, L::Hybrid, L::Random]),
        names(&[links::Recommender::AdamicAdar, links::Recommender::RootedPagerank]),
        names(&{
            use links::Probability::*;
            [Cubic, Linear, Log, Exponential, Empirical]
        }),
    ];
    let promised: Vec<&str> = include_str!("../promised.txt")
        .lines()
        .filter_map(|line| line.strip_prefix("choice ")?.split(' ').nth(1))
        .collect();
    assert_eq!(found.join(" ").split(' ').find(|name| !promised.contains(name)), None);
}

#[test]
fn the_analyses() -> Result<(), AnalysisError> {
    let path = engine().unwrap().snapshot(DEFAULT_GRAPH, TieFilter::All);
    let mut options = spanners::Options::default();
    (options.algorithm, options.k, options.depth, options.shortlist) = (Default::default(), 1, 2, Some(4));
    options.communities = Some(spanners::Communities::from_iter([("a", "left"), ("c", "right")]));
    let found = spanners::find(&path, &options)?;
    is_serializable(&found);
    let spanners::Spanners { algorithm: _, nodes, separated_pairs, rho, .. } = found;
    let spanners::Spanner { node, score, .. } = &nodes[0];
    assert_eq!((&**node, *score, separated_pairs, rho), ("b", 2.0, 2, Some(1.0)));

    let mut options = brokers::Options::default();
    (options.algorithm, options.radii, options.budgets) = (Default::default(), vec![1, 3], vec![1]);
    (options.undirected, options.effort, options.trials, options.seed) = (false, 1, 1, 1);
    let found = brokers::find(&path, &options)?;
    is_serializable(&found);
    let brokers::Brokers { algorithm: _, size, lower_bound, teams, .. } = found;
    let brokers::Team { radius, nodes, .. } = &teams[1];
    assert_eq!((size, lower_bound, *radius, &*nodes[0]), (1, 1, 3, "a"));

    let mut options = effectors::Options::default();
    (options.algorithm, options.k, options.active, options.items) = (Default::default(), 1, None, Vec::new());
    (options.most_adopted, options.influence, options.tree, options.show_tree, options.seed) =
        (1, None, Default::default(), true, 1);
    let found = effectors::find(&path, &options)?.remove(0);
    is_serializable(&found);
    let effectors::Effectors { algorithm: _, item, active, effectors, tree_cost, cost, cost_error, tree, .. } = found;
    assert_eq!(
        (item.as_deref(), active, &*effectors[0], [tree_cost, cost, cost_error]),
        (Some("jazz"), 1, "a", [0.0; 3])
    );
    assert_eq!(
        tree.unwrap()
            .iter()
            .map(|effectors::Branch { parent, node, probability, .. }| (parent, node, probability))
            .next(),
        None
    );

    let (mut options, mut history) = (links::Options::default(), links::History::default());
    is_plain(&[links::Nodes::All, links::Nodes::MostActive(1)]);
    (options.algorithm, options.k, options.nodes, options.directed) =
        (Default::default(), 1, links::Nodes::Named(vec!["a".into()]), false);
    (options.recommender, options.shortlist, options.probability) = (Default::default(), 5, Default::default());
    let links::Candidate { node, candidate, probability, .. } = links::Candidate::new("a", "d", 0.5);
    let given = vec![links::Candidate::new(node, candidate, probability)];
    is_serializable(&given);
    (options.candidates, options.probable, options.seed) = (Some(given), 1, 1);
    let found = links::find(&path, &options, &mut history)?.remove(0);
    is_serializable(&(found.clone(), history.clone()));
    let links::Links { algorithm: _, node, links, distance_sum, expected_reduction, expected_accuracy, .. } = found;
    assert_eq!((&*node, distance_sum, expected_reduction, expected_accuracy), ("a", 6, 1.0, 0.5));
    let links::Link { node, probability, gain, score, .. } = &links[0];
    assert_eq!((&**node, *probability, *gain, *score), ("d", 0.5, 1.0, None));
    let links::Report { recommended, accepted, accuracy, reduction, total_recommended, total_accepted, .. } =
        history.review(&path).unwrap();
    assert_eq!(
        ([recommended, accepted, total_recommended, total_accepted], accuracy, reduction),
        ([1, 0, 1, 0], 0.0, 0.0)
    );
    Ok(())
}

#[test]
fn an_engine_that_failed_in_a_tick_keeps_saying_so_and_never_panics() {
    let changes: [fn(&mut EngineOptions); 2] = [
        |options| options.limits.edges = 2,
        |options| (options.algorithm, options.limits.wedges) = (TieAlgorithm::Dynappr, 1),
    ];
    for change in changes {
        let mut options = EngineOptions::default();
        change(&mut options);
        let mut engine = Engine::new(options).unwrap();
        let event = |dst| Event::contact("hub", dst, Time::from_secs(0));
        ["a", "b", "c"].into_iter().for_each(|dst| engine.handle_event(event(dst)).unwrap());
        engine.handle_event(event("a").in_graph("before")).unwrap();
        let error = engine.finish(|_| {}).unwrap_err();
        assert_eq!((engine.graphs(), engine.ties("before").count()), (vec!["before"], 1));
        assert_eq!(engine.ties("default").count() + engine.snapshot("default", TieFilter::Strong).edge_count(), 0);
        engine.handle_event(event("d")).unwrap();
        let later = [engine.advance_to(Time::from_secs(99_999), |_| {}), engine.finish(|_| {}), engine.check_limits()];
        assert_eq!(later, [(); 3].map(|()| Err(error.clone())));
    }
}
