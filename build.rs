//! Lets the tests that need real data or Java show as ignored, rather than pass, where those are missing.

fn main() {
    println!("cargo::rerun-if-env-changed=TIESTREAM_KAFKA_TESTS");
    println!("cargo::rustc-check-cfg=cfg(real_kafka)");
    let on_path = |program| {
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
            .any(|folder| folder.join(program).is_file())
    };
    if std::env::var("TIESTREAM_KAFKA_TESTS").map_or(on_path("java") && on_path("mvn"), |wanted| wanted != "off") {
        println!("cargo::rustc-cfg=real_kafka");
    }
    println!("cargo::rerun-if-env-changed=TIESTREAM_DATA");
    println!("cargo::rustc-check-cfg=cfg(real_data)");
    if std::env::var_os("TIESTREAM_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=real_data");
    }
}
