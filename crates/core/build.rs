//! Lets the tests that need real data show as ignored, rather than pass, where that is missing.

fn main() {
    println!("cargo::rerun-if-env-changed=TIESTREAM_DATA");
    println!("cargo::rustc-check-cfg=cfg(real_data)");
    if std::env::var_os("TIESTREAM_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=real_data");
    }
}
