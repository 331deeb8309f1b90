//! The twin of nbody.at.

use std::f64::consts::PI;

const DEFAULT_SIZE: u64 = 4000;
const SOLAR_MASS: f64 = 4.0 * PI * PI;
const DAYS_PER_YEAR: f64 = 365.24;

type Vector = [f64; 3];

fn difference(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

fn squared_length([x, y, z]: Vector) -> f64 {
    x * x + y * y + z * z
}

fn add_scaled(sum: &mut Vector, direction: Vector, factor: f64) {
    for (total, part) in sum.iter_mut().zip(direction) {
        *total += part * factor;
    }
}

#[derive(Clone, Copy)]
struct Body {
    position: Vector,
    velocity: Vector,
    mass: f64,
}

impl Body {
    fn new(position: Vector, per_day: Vector, solar_masses: f64) -> Body {
        let velocity = per_day.map(|speed| speed * DAYS_PER_YEAR);
        Body { position, velocity, mass: solar_masses * SOLAR_MASS }
    }
}

fn solar_system() -> [Body; 5] {
    let mut bodies = [
        Body::new([0.0; 3], [0.0; 3], 1.0),
        Body::new(
            [4.841431442464721, -1.1603200440274284, -0.10362204447112311],
            [0.001660076642744037, 0.007699011184197404, -0.0000690460016972063],
            0.0009547919384243266,
        ),
        Body::new(
            [8.34336671824458, 4.124798564124305, -0.4035234171143214],
            [-0.002767425107268624, 0.004998528012349172, 0.00002304172975737639],
            0.0002858859806661308,
        ),
        Body::new(
            [12.894369562139131, -15.111151401698631, -0.22330757889265573],
            [0.002964601375647612, 0.0023784717395948095, -0.00002965895685402376],
            0.00004366244043351563,
        ),
        Body::new(
            [15.379697114850917, -25.919314609987964, 0.17925877295037118],
            [0.0026806777249038932, 0.001628241700382423, -0.00009515922545197159],
            0.00005151389020466115,
        ),
    ];
    for body in bodies {
        add_scaled(&mut bodies[0].velocity, body.velocity, -body.mass / SOLAR_MASS);
    }
    bodies
}

fn each_pair(mut bodies: &mut [Body], mut action: impl FnMut(&mut Body, &mut Body)) {
    while let Some((first, rest)) = bodies.split_first_mut() {
        for second in rest.iter_mut() {
            action(first, second);
        }
        bodies = rest;
    }
}

fn advance(bodies: &mut [Body], dt: f64) {
    each_pair(bodies, |a, b| {
        let apart = difference(a.position, b.position);
        let squared = squared_length(apart);
        let magnitude = dt / (squared * squared.sqrt());
        add_scaled(&mut a.velocity, apart, -b.mass * magnitude);
        add_scaled(&mut b.velocity, apart, a.mass * magnitude);
    });
    for body in bodies {
        add_scaled(&mut body.position, body.velocity, dt);
    }
}

fn energy(bodies: &mut [Body]) -> i64 {
    let mut sum: f64 = bodies.iter().map(|it| 0.5 * it.mass * squared_length(it.velocity)).sum();
    each_pair(bodies, |a, b| {
        sum -= a.mass * b.mass / squared_length(difference(a.position, b.position)).sqrt();
    });
    (sum.abs() * 1e7) as i64
}

fn main() {
    let size = std::env::args().nth(1).map_or(DEFAULT_SIZE, |it| it.parse().expect("a size"));
    let mut bodies = solar_system();
    assert_eq!(energy(&mut bodies), 1_690_751);
    for _ in 0..size * 1000 {
        advance(&mut bodies, 0.01);
    }
    let remaining = energy(&mut bodies);
    assert!((remaining - 1_690_751).abs() < 5000);
    println!("size {size}: {remaining}");
}
