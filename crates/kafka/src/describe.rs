//! What rdkafka does not tell of a topic: its id, which alone tells a recreated topic from one that has grown, and
//! whether this client may write to it.

use std::ffi::CString;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::client::Client;

use super::listener::ClientEvents;

#[derive(Default)]
pub(super) struct Description {
    /// Empty if the broker has none to give.
    pub id: String,
    /// False also if the broker does not say.
    pub is_write_denied: bool,
}

/// Returns `None` if the broker did not answer in time, or does not have the topic.
#[allow(unsafe_code)]
pub(super) fn describe(client: &Client<ClientEvents>, topic: &str, timeout: Duration) -> Option<Description> {
    let name = CString::new(topic).ok()?;
    let mut names = [name.as_ptr()];
    // SAFETY: `client` keeps the handle alive. The request copies `names`, the collection and the options. The queue,
    // the collection, the options and the event are each created here and destroyed once. The option is set to a
    // valid value on options of its kind, so no error object is made. The event is read only while it lives.
    // librdkafka drops a late reply to a destroyed queue.
    unsafe {
        let queue = c::rd_kafka_queue_new(client.native_ptr());
        let collection = c::rd_kafka_TopicCollection_of_topic_names(names.as_mut_ptr(), 1);
        let kind = c::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS;
        let options = c::rd_kafka_AdminOptions_new(client.native_ptr(), kind);
        c::rd_kafka_AdminOptions_set_include_authorized_operations(options, 1);
        c::rd_kafka_DescribeTopics(client.native_ptr(), collection, options, queue);
        c::rd_kafka_AdminOptions_destroy(options);
        c::rd_kafka_TopicCollection_destroy(collection);
        let event = c::rd_kafka_queue_poll(queue, timeout.as_millis() as i32);
        let mut description = None;
        if !event.is_null() {
            description = read_reply(event);
            c::rd_kafka_event_destroy(event);
        }
        c::rd_kafka_queue_destroy(queue);
        description
    }
}

/// # Safety
///
/// `event` must be a live reply to `DescribeTopics`.
#[allow(unsafe_code)]
unsafe fn read_reply(event: *mut c::rd_kafka_event_t) -> Option<Description> {
    // SAFETY: every pointer is into the event, and is checked for null or by its count before it is followed.
    unsafe {
        if c::rd_kafka_event_error(event) == c::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR__UNSUPPORTED_FEATURE {
            return Some(Description::default());
        }
        let result = c::rd_kafka_event_DescribeTopics_result(event);
        if result.is_null() {
            return None;
        }
        let mut count = 0;
        let topics = c::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        if count != 1 || !c::rd_kafka_TopicDescription_error(*topics).is_null() {
            return None;
        }
        let mut description = Description::default();
        let uuid = c::rd_kafka_TopicDescription_topic_id(*topics);
        if !uuid.is_null() {
            let high = c::rd_kafka_Uuid_most_significant_bits(uuid);
            let low = c::rd_kafka_Uuid_least_significant_bits(uuid);
            if (high, low) != (0, 0) {
                description.id = format!("{high:016x}{low:016x}");
            }
        }
        let rights = c::rd_kafka_TopicDescription_authorized_operations(*topics, &mut count);
        if !rights.is_null() && count > 0 {
            let write = c::rd_kafka_AclOperation_t::RD_KAFKA_ACL_OPERATION_WRITE;
            description.is_write_denied = !std::slice::from_raw_parts(rights, count).contains(&write);
        }
        Some(description)
    }
}
