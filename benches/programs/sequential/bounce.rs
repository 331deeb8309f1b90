//! The twin of bounce.at.

use std::hint::black_box;

const DEFAULT_SIZE: u64 = 25000;
const LIMIT: i64 = 500;

struct Random {
    seed: i64,
}

impl Random {
    fn next(&mut self) -> i64 {
        self.seed = (self.seed * 1309 + 13849) % 65536;
        self.seed
    }
}

struct Ball {
    x: i64,
    y: i64,
    dx: i64,
    dy: i64,
}

impl Ball {
    fn new(random: &mut Random) -> Ball {
        Ball {
            x: random.next() % LIMIT,
            y: random.next() % LIMIT,
            dx: random.next() % 300 - 150,
            dy: random.next() % 300 - 150,
        }
    }

    fn bounce(&mut self) -> bool {
        let across = advance(&mut self.x, &mut self.dx);
        let down = advance(&mut self.y, &mut self.dy);
        across || down
    }
}

/// Moves along one axis, and answers whether a wall was in the way.
fn advance(position: &mut i64, speed: &mut i64) -> bool {
    *position += *speed;
    if *position > LIMIT {
        *position = LIMIT;
        *speed = -speed.abs();
        true
    } else if *position < 0 {
        *position = 0;
        *speed = speed.abs();
        true
    } else {
        false
    }
}

fn simulate() -> u64 {
    // Hiding the input keeps the compiler from doing one round for all.
    let mut random = Random { seed: black_box(74755) };
    let mut balls: Vec<Ball> = (0..100).map(|_| Ball::new(&mut random)).collect();
    let mut bounces = 0;
    for _ in 0..50 {
        for ball in &mut balls {
            bounces += u64::from(ball.bounce());
        }
    }
    bounces
}

fn main() {
    let size = std::env::args().nth(1).map_or(DEFAULT_SIZE, |it| it.parse().expect("a size"));
    let mut total = 0;
    for _ in 0..size {
        let bounces = simulate();
        assert_eq!(bounces, 1331);
        total += bounces;
    }
    println!("size {size}: {total}");
}
