//! A database's file, as processes share it and are killed over it.

use crate::vm::{Network, Vm};

fn ledger(network: &Network) -> Vm {
    let path = network.folder.path().join("ledger.db");
    network.run(&["--workers", "1", "ledger.at", path.to_str().unwrap()])
}

/// How much has been moved. The file must be sound, and no transaction may be there in part.
#[track_caller]
fn audit(vm: &mut Vm) -> u64 {
    vm.enter("audit()").expect(&["ok", "0"]).result().parse().unwrap()
}

#[test]
fn what_was_committed_survives_a_kill() {
    let network = Network::new();
    let mut acknowledged = 0;
    for commits in [1, 7, 30] {
        let mut vm = ledger(&network);
        assert!(audit(&mut vm) >= acknowledged);
        vm.enter("moveForEver()");
        for _ in 0..commits {
            acknowledged = vm.result().parse().unwrap();
        }
    }
    assert!(acknowledged >= 38);
    assert!(audit(&mut ledger(&network)) >= acknowledged);
}

#[test]
fn half_a_transaction_is_seen_neither_by_others_nor_after_a_kill() {
    let network = Network::new();
    let mut writer = ledger(&network);
    writer.enter("moveTimes(2)").expect(&["moved"]);
    writer.enter("stopHalfway()").expect(&["halfway"]);
    assert_eq!(audit(&mut ledger(&network)), 2);
    drop(writer);
    assert_eq!(audit(&mut ledger(&network)), 2);
}

#[test]
fn processes_take_turns_to_write() {
    let network = Network::new();
    let mut vms = [ledger(&network), ledger(&network), ledger(&network)];
    for vm in &mut vms {
        vm.enter("moveTimes(20)");
    }
    for vm in &mut vms {
        vm.expect(&["moved"]);
    }
    assert_eq!(audit(&mut vms[0]), 60);
}

#[test]
fn an_endless_statement_leaves_the_only_worker_free() {
    let network = Network::new();
    let mut vm = ledger(&network);
    let endless =
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n";
    vm.enter(&format!("db.maxRunTime := nil; db.query({endless:?})"));
    vm.enter("when: /.at.io.sqlite.open(\":memory:\").queryFirst(\"SELECT 7 AS n\") becomes: { |row| say(row.n) }");
    vm.expect(&["7"]);
}
