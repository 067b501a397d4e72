//! Making a file's descriptor one that `prost_reflect` takes, and whose messages are numbered as Confluent does.

use std::collections::BTreeSet;

use protox::Error;
use protox::file::{File, FileResolver};
use protox::prost_reflect::prost_types::{
    DescriptorProto, EnumDescriptorProto, FileDescriptorProto, UninterpretedOption,
};

/// Relaxes each file that the inner resolver finds.
pub(super) struct Relaxed<R>(pub R);

impl<R: FileResolver> FileResolver for Relaxed<R> {
    fn open_file(&self, name: &str) -> Result<File, Error> {
        let file = self.0.open_file(name)?;
        let mut descriptor = file.file_descriptor_proto().clone();
        relax(&mut descriptor, file.source().is_some());
        Ok(File::from_file_descriptor_proto(descriptor))
    }
}

/// Afterwards a field's real name is its `json_name`.
pub(super) fn relax(file: &mut FileDescriptorProto, is_from_text: bool) {
    file.service.clear();
    file.options = None;
    file.extension.clear();
    file.enum_type.iter_mut().for_each(relax_enum);
    file.message_type.iter_mut().for_each(|message| relax_message(message, is_from_text));
}

/// A reader needs no custom option, and Kafka Connect writes Confluent's without importing their file.
fn drop_custom(options: &mut Vec<UninterpretedOption>) {
    options.retain(|option| !option.name.iter().any(|part| part.is_extension));
}

fn relax_enum(choices: &mut EnumDescriptorProto) {
    choices.options.iter_mut().for_each(|options| drop_custom(&mut options.uninterpreted_option));
    choices.value.iter_mut().for_each(|value| value.options = None);
}

fn relax_message(message: &mut DescriptorProto, is_from_text: bool) {
    message.extension.clear();
    message.extension_range.clear();
    message.options.iter_mut().for_each(|options| drop_custom(&mut options.uninterpreted_option));
    message.oneof_decl.iter_mut().for_each(|choice| choice.options = None);
    // The library refuses `op` beside `__op`, and `userid` beside `user_id`, which protoc takes.
    let mut taken = BTreeSet::new();
    for field in &mut message.field {
        field.options.iter_mut().for_each(|options| drop_custom(&mut options.uninterpreted_option));
        field.json_name = field.name.clone();
        if !taken.insert(field.name().replace('_', "").to_lowercase()) {
            field.name = Some(format!("{}_number_{}", field.name(), field.number()));
        }
    }
    // Confluent counts only the messages that are written in the text, and not the one that each `map<…>` implies.
    if is_from_text {
        message.nested_type.sort_by_key(|nested| nested.options.as_ref().is_some_and(|options| options.map_entry()));
    }
    message.enum_type.iter_mut().for_each(relax_enum);
    message.nested_type.iter_mut().for_each(|nested| relax_message(nested, is_from_text));
}
