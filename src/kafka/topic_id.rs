//! A topic's id, which rdkafka does not offer. Only the id tells a recreated topic from one that has grown.

use std::ffi::CString;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::client::Client;

use super::Listener;

/// Returns `None` if the broker did not answer in time, and an empty id if it has none to give.
#[allow(unsafe_code)]
pub(super) fn topic_id(client: &Client<Listener>, topic: &str, timeout: Duration) -> Option<String> {
    let name = CString::new(topic).ok()?;
    let mut names = [name.as_ptr()];
    // SAFETY: `client` keeps the handle alive. The request copies `names` and the collection. The queue, the
    // collection and the event are each created here and destroyed once, and what is read from the event is checked
    // for null and not used after it. librdkafka drops a late reply to a destroyed queue.
    unsafe {
        let queue = c::rd_kafka_queue_new(client.native_ptr());
        let collection = c::rd_kafka_TopicCollection_of_topic_names(names.as_mut_ptr(), 1);
        c::rd_kafka_DescribeTopics(client.native_ptr(), collection, std::ptr::null(), queue);
        c::rd_kafka_TopicCollection_destroy(collection);
        let event = c::rd_kafka_queue_poll(queue, timeout.as_millis() as i32);
        let mut id = None;
        if !event.is_null() {
            let (result, mut count) = (c::rd_kafka_event_DescribeTopics_result(event), 0);
            let descriptions = if result.is_null() {
                std::ptr::null_mut()
            } else {
                c::rd_kafka_DescribeTopics_result_topics(result, &mut count)
            };
            let uuid = if count == 1 { c::rd_kafka_TopicDescription_topic_id(*descriptions) } else { std::ptr::null() };
            let halves = (!uuid.is_null())
                .then(|| (c::rd_kafka_Uuid_most_significant_bits(uuid), c::rd_kafka_Uuid_least_significant_bits(uuid)));
            id = Some(
                halves
                    .filter(|&halves| halves != (0, 0))
                    .map_or(String::new(), |(high, low)| format!("{high:016x}{low:016x}")),
            );
            c::rd_kafka_event_destroy(event);
        }
        c::rd_kafka_queue_destroy(queue);
        id
    }
}
