//! The twin of queens.at.

use std::hint::black_box;

const DEFAULT_SIZE: u64 = 8000;

struct Board {
    free_rows: [bool; 8],
    free_rising: [bool; 16],
    free_falling: [bool; 16],
    columns: [usize; 8],
}

impl Board {
    const EMPTY: Board = Board {
        free_rows: [true; 8],
        free_rising: [true; 16],
        free_falling: [true; 16],
        columns: [0; 8],
    };

    fn is_free(&self, row: usize, column: usize) -> bool {
        self.free_rows[row] && self.free_rising[column + row] && self.free_falling[column + 7 - row]
    }

    fn set_free(&mut self, row: usize, column: usize, free: bool) {
        self.free_rows[row] = free;
        self.free_rising[column + row] = free;
        self.free_falling[column + 7 - row] = free;
    }

    fn place(&mut self, column: usize) -> bool {
        for row in 0..8 {
            if self.is_free(row, column) {
                self.columns[row] = column;
                self.set_free(row, column, false);
                if column == 7 || self.place(column + 1) {
                    return true;
                }
                self.set_free(row, column, true);
            }
        }
        false
    }
}

fn solve() {
    // Hiding the input keeps the compiler from doing one round for all.
    let mut board = black_box(Board::EMPTY);
    assert!(board.place(0));
    assert_eq!(board.columns.iter().fold(0, |digits, column| digits * 10 + column + 1), 17_582_463);
}

fn main() {
    let size = std::env::args().nth(1).map_or(DEFAULT_SIZE, |it| it.parse().expect("a size"));
    let mut solved = 0u64;
    for _ in 0..10 * size {
        solve();
        solved += 1;
    }
    println!("size {size}: {solved}");
}
