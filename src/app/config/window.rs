//! The window's shape, and the intervals that must fit its ticks.

use jiff::tz::TimeZone;

use super::values::{Result, Values};
use tiestream_core::{Period, Span, WindowShape, Zone};
use tiestream_formats::zone_of_setting;

pub(super) fn timezone(values: &Values) -> Result<TimeZone> {
    let zone =
        |text: &str| zone_of_setting(text).ok_or("write a name such as Europe/Paris, or an offset such as +01:00");
    values.required("input.timezone", values.read("input.timezone", zone)?)
}

pub(super) fn shape(values: &Values) -> Result<WindowShape> {
    let parse = |text: &str| (!text.eq_ignore_ascii_case("all")).then(|| text.parse::<Period>()).transpose();
    let length = values.required("window.size", values.read("window.size", parse)?)?;
    let slide = values.optional::<Period>("window.slide")?;
    let by_calendar = values.switch("window.calendar")? || length.into_iter().chain(slide).any(Period::is_months);
    let zone = by_calendar.then(|| timezone(values)).transpose()?.map(|zone| Zone::new(&zone));
    let [length, slide] = [length, slide].map(|period| period.map(|period| period.in_zone(zone)));
    WindowShape::of_periods(length, None).map_err(|cause| values.invalid("window.size", cause))?;
    WindowShape::of_periods(length, slide).map_err(|cause| values.invalid("window.slide", cause))
}

/// The setting `key`, if it is given and there are ticks for it to fall on.
pub(super) fn interval(values: &Values, key: &str, window: WindowShape) -> Result<Option<Period>> {
    let Some((every, slide)) = values.optional::<Period>(key)?.zip(window.ticks()) else { return Ok(None) };
    let every = every.in_zone(window.zone());
    let cause = match window.zone() {
        _ if every.span() > Span::ZERO && slide.divides(every) => return Ok(Some(every)),
        None if every.is_months() => "months need ticks that go by the calendar: pass --calendar".into(),
        Some(_) if slide.span().divides(every.span()) && !every.divides(every) => {
            "by the calendar, it must divide a day or be whole days".into()
        }
        _ => format!("it must be a multiple of the slide, which is {slide}"),
    };
    Err(values.invalid(key, cause))
}
