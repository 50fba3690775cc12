//! Full tables.

use super::*;

#[test]
fn a_full_pit_refuses_with_a_counter_and_recovers() {
    let star = Star::with(Mode::Tc, "--route ccnx:/t=10.0.1.2 --pit-size 8");
    let (consumer, producer) = (star.consumer(), star.producer(0));
    let uris: Vec<_> = (0..16).map(|n| format!("ccnx:/t/Chunk={n}")).collect();
    for uri in &uris {
        consumer.send(&interest(uri));
        producer.expect_forwarded(&interest(uri));
    }
    consumer.send(&interest("ccnx:/t/more"));
    consumer.expect_return(&interest("ccnx:/t/more"), ReturnCode::NO_RESOURCES);
    // A name can share its watch slot with one that the slow path has, and goes there for that reason.
    let status = star.node.status();
    let [full, watched, dropped] =
        ["pass_ccn_pit_full", "pass_ccn_watched", "drop_ccn_pit_full"].map(|it| status.counter(it));
    assert!(full + watched == 9 && watched <= 1 && dropped == 1, "{full}, {watched}, {dropped}");

    for uri in &uris {
        producer.send(&object(uri));
        consumer.expect(&object(uri));
    }
    // Interests that nobody answers make room when their time is up.
    for n in 0..16 {
        consumer.send(&interest_with(&format!("ccnx:/t/lost{n}"), |interest| {
            interest.lifetime = Some(50)
        }));
        producer.receive();
    }
    std::thread::sleep(2 * QUIET);
    let slow_packets = star.node.counter("ccn_slow_packets");
    consumer.misses(&interest("ccnx:/t/more"), &producer, &object("ccnx:/t/more"));
    assert_eq!(star.node.counter("ccn_slow_packets"), slow_packets);
}

#[test]
fn more_waiters_than_an_entry_holds_are_all_answered() {
    let star = Star::start(Mode::Xdp);
    let (consumers, producer) = ([(); 40].map(|()| star.consumer()), star.producer(0));
    consumers.iter().for_each(|consumer| consumer.send(&interest("ccnx:/t/a")));
    producer.expect_forwarded(&interest("ccnx:/t/a"));
    star.node.await_counter("ccn_aggregated", 39);
    producer.send(&object("ccnx:/t/a"));
    consumers.iter().for_each(|consumer| consumer.expect(&object("ccnx:/t/a")));
}

#[test]
fn a_full_store_forwards_with_a_counter_and_recovers() {
    let mut star = Star::with(Mode::Tc, "--route ccnx:/t=10.0.1.2 --cache-size 1MiB");
    let (consumer, producer) = (star.consumer(), star.producer(0));
    let uri = |n: u32| format!("ccnx:/t/Chunk={n}");
    let fetch = |n| consumer.misses(&interest(&uri(n)), &producer, &object(&uri(n)));
    star.node.daemon.signal(libc::SIGSTOP).unwrap();
    (0..600).for_each(fetch);
    assert_eq!((star.node.counter("ccn_stored"), star.node.counter("pass_store_full")), (512, 88));
    consumer.hits(&interest(&uri(0)), &object(&uri(0)));

    star.node.daemon.signal(libc::SIGCONT).unwrap();
    eventually("room is made", || star.node.status().number("free_bytes") != 0);
    fetch(600);
    consumer.hits(&interest(&uri(600)), &object(&uri(600)));
    consumer.hits(&interest(&uri(0)), &object(&uri(0)));
    fetch(1);
}

#[test]
fn entries_that_the_slow_path_takes_over_have_a_limit_too() {
    let star = Star::with(Mode::Tc, "--route ccnx:/t=10.0.1.2 --pit-size 8");
    let (consumer, producer) = (star.consumer(), star.producer(0));
    let (mut taken, mut refused) = (0, 0);
    while taken < 20 {
        let uri = format!("ccnx:/t/Chunk={}", taken + refused);
        consumer.send(&interest(&uri));
        let mut goes_on = false;
        eventually("it goes on or comes back", || {
            goes_on = producer.receive_within(QUIET).is_some();
            goes_on || consumer.receive_within(QUIET).is_some()
        });
        if goes_on {
            taken += 1;
            consumer.send(&object(&uri));
            star.node.await_counter("drop_ccn_unsolicited", taken);
        } else {
            // It shares its watch slot with a pending name, and so went to the full slow path.
            refused += 1;
            assert!(refused < 3);
        }
    }
    star.node.await_counter("drop_ccn_pit_full", 4 + refused);
}

#[test]
fn a_small_store_of_large_objects_evicts_no_more_than_it_must() {
    let star = Star::with(Mode::Tc, "--route ccnx:/t=10.0.1.2 --cache-size 1MiB");
    let (consumer, producer) = (star.consumer(), star.producer(0));
    for number in 0..80 {
        let uri = format!("ccnx:/t/{number}");
        consumer.misses(&interest(&uri), &producer, &object_with(&uri, 30_000, |_| ()));
        std::thread::sleep(Duration::from_millis(10));
        let held = star.node.status().number("occupancy_bytes");
        assert!(number < 40 || held > 800_000, "only {held} bytes are held");
    }
    assert!(star.node.status().number("evictions") > 0);
}
