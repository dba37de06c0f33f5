//! Threads belong to the whole process, so each test runs itself again in one of its own.

use std::os::unix::process::CommandExt;
use std::process::Command;

use trustopt::linalg::{Operator, SymmetricMatrix};

fn alone(name: &str, test: impl FnOnce()) {
    if std::env::var_os("THREADS_CHILD").is_some() {
        return test();
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.arg(name).env("THREADS_CHILD", "1").env_remove("RAYON_NUM_THREADS").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && text.contains("1 passed"), "{text}");
}

fn large_product() -> Vec<f64> {
    let diagonal: Vec<f64> = (0..1_000_000).map(f64::from).collect();
    let mut product = diagonal.clone();
    SymmetricMatrix::from_diagonal(&diagonal).unwrap().apply(&diagonal, &mut product);
    product
}

fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

#[test]
fn the_program_sets_the_threads() {
    alone("the_program_sets_the_threads", || {
        let before = threads();
        trustopt::set_threads(1);
        let product = large_product();
        assert_eq!(threads(), before);
        trustopt::set_threads(3);
        assert!(large_product() == product);
        assert_eq!(threads(), before + 2);
    });
}

#[test]
fn the_size_of_the_global_pool_is_the_default() {
    alone("the_size_of_the_global_pool_is_the_default", || {
        rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
        let before = threads();
        large_product();
        assert_eq!(threads(), before);
    });
}

#[test]
fn a_forked_child_does_not_wait_for_its_parents_workers() {
    unsafe extern "C" {
        safe fn alarm(seconds: u32) -> u32;
    }
    alone("a_forked_child_does_not_wait_for_its_parents_workers", || {
        trustopt::set_threads(2);
        let (product, mut child) = (large_product(), Command::new("true"));
        let after_fork = move || {
            // A child that hangs is ended, and the test fails.
            alarm(60);
            if large_product() == product { Ok(()) } else { Err(std::io::ErrorKind::InvalidData.into()) }
        };
        // SAFETY: the child takes no lock but the allocator's, which the C library hands over in a fork.
        assert!(unsafe { child.pre_exec(after_fork) }.status().unwrap().success());
    });
}
