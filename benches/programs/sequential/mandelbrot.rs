//! The twin of mandelbrot.at.

use std::hint::black_box;

const DEFAULT_SIZE: u64 = 800;
const SIDE: u32 = 96;

fn escapes(cr: f64, ci: f64) -> bool {
    let (mut zr, mut zi) = (0.0, 0.0);
    for _ in 0..50 {
        (zr, zi) = (zr * zr - zi * zi + cr, 2.0 * zr * zi + ci);
        if zr * zr + zi * zi > 4.0 {
            return true;
        }
    }
    false
}

fn draw(side: u32) -> u64 {
    let mut sum = 0;
    for y in 0..side {
        let ci = f64::from(2 * y) / f64::from(side) - 1.0;
        let mut byte = 0;
        for x in 0..side {
            byte = byte * 2 + u64::from(escapes(f64::from(2 * x) / f64::from(side) - 1.5, ci));
            if x % 8 == 7 {
                sum += byte;
                byte = 0;
            }
        }
    }
    sum
}

fn main() {
    let size = std::env::args().nth(1).map_or(DEFAULT_SIZE, |it| it.parse().expect("a size"));
    let mut total = 0;
    for _ in 0..size {
        // Hiding the input keeps the compiler from doing one round for all.
        let sum = draw(black_box(SIDE));
        assert_eq!(sum, 175_314);
        total += sum;
    }
    println!("size {size}: {total}");
}
