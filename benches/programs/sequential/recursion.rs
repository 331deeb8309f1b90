//! The twin of recursion.at.

use std::hint::black_box;

const DEFAULT_SIZE: u64 = 1000;

fn fibonacci(n: i64) -> i64 {
    if n < 2 { n } else { fibonacci(n - 1) + fibonacci(n - 2) }
}

fn takeuchi(x: i64, y: i64, z: i64) -> i64 {
    if y < x {
        takeuchi(takeuchi(x - 1, y, z), takeuchi(y - 1, z, x), takeuchi(z - 1, x, y))
    } else {
        z
    }
}

fn ackermann(m: i64, n: i64) -> i64 {
    if m == 0 { n + 1 } else { ackermann(m - 1, if n == 0 { 1 } else { ackermann(m, n - 1) }) }
}

fn main() {
    let size = std::env::args().nth(1).map_or(DEFAULT_SIZE, |it| it.parse().expect("a size"));
    let mut total = 0;
    for _ in 0..size {
        // Hiding the inputs keeps the compiler from doing one round for all.
        let results =
            [fibonacci(black_box(22)), takeuchi(black_box(18), 12, 6), ackermann(black_box(3), 4)];
        assert_eq!(results, [17711, 7, 125]);
        total += results.iter().sum::<i64>();
    }
    println!("size {size}: {total}");
}
