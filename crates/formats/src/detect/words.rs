//! What the words in a field's name say about it.

#[rustfmt::skip]
const PEOPLE: &[&str] = &[
    "user", "customer", "client", "author", "member", "person", "actor", "student", "player", "reviewer", "reader",
    "visitor", "buyer", "patient", "employee", "contributor", "developer", "listener", "voter",
];
#[rustfmt::skip]
const THINGS: &[&str] = &[
    "item", "product", "movie", "film", "book", "isbn", "asin", "song", "track", "artist", "album", "game", "page",
    "article", "paper", "post", "thread", "topic", "tag", "repo", "repository", "project", "course", "venue", "business",
    "place", "event", "group", "board", "company", "merchant", "store", "video", "recipe", "hotel", "restaurant", "club",
];
#[rustfmt::skip]
const CATEGORIES: &[&str] = &[
    "type", "kind", "status", "state", "category", "action", "op", "operation", "event", "change", "method", "lang",
    "language", "level", "text", "content", "title", "note", "body",
];

/// In lower case, cut at marks and where a capital follows a small letter.
pub(super) fn words(text: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut was_small = false;
    for letter in text.chars() {
        if !letter.is_alphanumeric() || (was_small && letter.is_uppercase()) {
            words.push(String::new());
        }
        if let Some(word) = words.last_mut().filter(|_| letter.is_alphanumeric()) {
            word.extend(letter.to_lowercase());
        }
        was_small = letter.is_lowercase();
    }
    words.retain(|word| !word.is_empty());
    words
}

/// Whether a text has one of these words, which may have `id` joined to it.
pub(super) fn has_word(text: &str, wanted: &[&str]) -> bool {
    words(text).iter().any(|word| wanted.iter().any(|wanted| matches!(word.strip_prefix(wanted), Some("" | "id"))))
}

/// Whether the first names people and the second things, as `user_id` and `movie_id` do.
pub(super) fn names_people_and_things([people, things]: [&str; 2]) -> bool {
    let kinds = |name| [PEOPLE, THINGS].map(|kind| has_word(name, kind));
    kinds(people) == [true, false] && kinds(things) == [false, true] && !names_a_category(things)
}

pub(super) fn names_two_kinds([one, other]: [&str; 2]) -> bool {
    names_people_and_things([one, other]) || names_people_and_things([other, one])
}

/// Whether it says what sort of row this is, or what was said.
pub(super) fn names_a_category(name: &str) -> bool {
    words(name).last().is_some_and(|last| CATEGORIES.contains(&last.as_str()))
}

/// Whether it holds the id of a message or the like, and not that of a person.
pub(super) fn names_a_row(name: &str) -> bool {
    has_word(name, &["message", "msg", "comment", "status", "tweet", "row"]) && !has_word(name, PEOPLE)
}

pub(super) fn names_a_sender(name: &str) -> bool {
    has_word(name, &["from", "sender", "author", "user", "actor"])
}

/// Whether numbers under this name count time, however small they are.
pub(super) fn names_a_step(name: &str) -> bool {
    let steps = ["year", "month", "week", "day", "hour", "minute", "step", "period", "wave", "round", "start", "onset"];
    words(name).last().is_some_and(|last| steps.contains(&last.as_str()))
}

/// Whether a time under this name is when something ended.
pub(super) fn names_an_end(name: &str) -> bool {
    let ends = ["end", "stop", "finish", "terminus", "until", "expir"];
    words(name)
        .iter()
        .any(|word| ["to", "te", "etime"].contains(&&**word) || ends.iter().any(|it| word.starts_with(it)))
}
