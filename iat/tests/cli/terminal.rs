//! The shell in a pseudo-terminal, seen through a terminal emulator.

use std::io::{Read, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Instant;

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize};

use crate::Folder;
use crate::process::{IAT, SETTINGS, TIME_LIMIT};

const ROWS: u16 = 40;
const COLUMNS: u16 = 160;
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const UP: &str = "\x1b[A";
const LEFT: &str = "\x1b[D";
const CURSOR_QUERY: &[u8] = b"\x1b[6n";
const SPIN: &str = "system.println(\"spinning\"); while: { true } do: { nil }\r";

struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    master: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
    output: Receiver<Vec<u8>>,
    emulator: vt100::Parser,
    /// How much of [`CURSOR_QUERY`] the output ends with.
    matched: usize,
}

impl Terminal {
    fn open(folder: &Folder, arguments: &[&str], variables: &[(&str, &str)]) -> Terminal {
        let size = PtySize { rows: ROWS, cols: COLUMNS, ..PtySize::default() };
        let pair = portable_pty::native_pty_system().openpty(size).unwrap();
        let mut command = CommandBuilder::new(IAT);
        command.args(arguments);
        command.cwd(folder.path());
        SETTINGS.iter().for_each(|name| command.env_remove(name));
        ["HOME", "XDG_DATA_HOME"].iter().for_each(|name| command.env(name, folder.path()));
        [("TERM", "xterm")]
            .iter()
            .chain(variables)
            .for_each(|(name, value)| command.env(name, value));

        let (sender, output) = mpsc::channel();
        let mut reader = pair.master.try_clone_reader().unwrap();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = reader.read(&mut buffer) {
                _ = sender.send(buffer[..count].to_vec());
            }
        });
        Terminal {
            child: pair.slave.spawn_command(command).unwrap(),
            keyboard: pair.master.take_writer().unwrap(),
            master: pair.master,
            output,
            emulator: vt100::Parser::new(ROWS.try_into().unwrap(), COLUMNS.try_into().unwrap(), 0),
            matched: 0,
        }
    }

    /// A shell that shows its first prompt.
    fn start(folder: &Folder, arguments: &[&str]) -> Terminal {
        let mut terminal = Terminal::open(folder, arguments, &[]);
        terminal.expect("\n>");
        terminal
    }

    fn press(&mut self, keys: &str) -> &mut Terminal {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    fn screen(&self) -> String {
        let rows: Vec<_> =
            self.emulator.screen().rows(0, u16::MAX).map(|row| row.trim_end().to_owned()).collect();
        rows.join("\n").trim_end().to_owned()
    }

    /// Shows the next output, answering queries as a terminal does. False once the shell has gone.
    #[track_caller]
    fn advance(&mut self, deadline: Instant) -> bool {
        assert!(Instant::now() < deadline, "gave up at:\n{}", self.screen());
        let bytes = match self.output.recv_timeout(deadline - Instant::now()) {
            Ok(bytes) => bytes,
            Err(reason) => return reason == RecvTimeoutError::Timeout,
        };
        for byte in bytes {
            self.emulator.process(&[byte]);
            self.matched = if byte == CURSOR_QUERY[self.matched] { self.matched + 1 } else { 0 };
            if self.matched == CURSOR_QUERY.len() {
                self.matched = 0;
                let (row, column) = self.emulator.screen().cursor_position();
                self.press(&format!("\x1b[{};{}R", row + 1, column + 1));
            }
        }
        true
    }

    #[track_caller]
    fn wait_until(&mut self, holds: impl Fn(&str) -> bool) -> &mut Terminal {
        let deadline = Instant::now() + TIME_LIMIT;
        while !holds(&self.screen()) {
            assert!(self.advance(deadline), "the shell ended at:\n{}", self.screen());
        }
        self
    }

    /// Waits until the screen ends with `tail`.
    #[track_caller]
    fn expect(&mut self, tail: &str) -> &mut Terminal {
        self.wait_until(|screen| screen.ends_with(tail))
    }

    /// Waits until the screen has `text` and ends with an empty prompt.
    #[track_caller]
    fn expect_above_prompt(&mut self, text: &str) -> &mut Terminal {
        self.wait_until(|screen| screen.contains(text) && screen.ends_with("\n>"))
    }

    #[track_caller]
    fn status(&mut self) -> u32 {
        let deadline = Instant::now() + TIME_LIMIT;
        while self.advance(deadline) {}
        self.child.wait().unwrap().exit_code()
    }

    fn has_colour(&self) -> bool {
        let screen = self.emulator.screen();
        let mut cells = (0..ROWS)
            .flat_map(|row| (0..COLUMNS).filter_map(move |column| screen.cell(row, column)));
        cells.any(|cell| cell.fgcolor() != vt100::Color::Default)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            _ = self.child.kill();
        }
    }
}

#[test]
fn entries_are_edited_and_evaluated() {
    let folder = Folder::new().with("main.at", "def x := 6");
    let mut shell = Terminal::start(&folder, &["main.at"]);
    shell.press(&format!("x 7{LEFT}* \r")).expect(">>6\n>x * 7\n>>42\n>");
    assert_eq!(shell.press(":q\r").status(), 0);
}

#[test]
fn an_unfinished_entry_goes_on_until_it_is_complete_or_given_up() {
    let folder = Folder::new();
    for arguments in [&[][..], &["-j"]] {
        let mut shell = Terminal::start(&folder, arguments);
        shell.press("[1,\r").expect(">[1,\n.").press("2]\r").expect(">[1,\n.2]\n>>[1, 2]\n>");
        shell.press("(1\r").expect(">(1\n.").press("\r").expect_above_prompt("error");
        assert_eq!(shell.press(CTRL_D).status(), 0);
    }
}

#[test]
fn a_pasted_block_is_one_entry() {
    let folder = Folder::new();
    let mut shell = Terminal::start(&folder, &[]);
    shell.press("\x1b[200~def x := 6;\r\rx * 7\x1b[201~\r").expect(".x * 7\n>>42\n>");
}

#[test]
fn history_outlasts_the_session() {
    let folder = Folder::new();
    assert_eq!(Terminal::start(&folder, &[]).press("system.exit()\r").status(), 0);
    Terminal::start(&folder, &[]).press(UP).expect(">system.exit()");
}

#[test]
fn errors_end_neither_the_shell_nor_its_good_status() {
    let folder = Folder::new().with("main.at", "def x := 1; absent");
    let mut shell = Terminal::start(&folder, &["main.at"]);
    shell
        .expect_above_prompt("main.at:1:13")
        .press("x.nothing\r")
        .expect_above_prompt("<shell>:1:");
    assert_eq!(shell.press("x\r").expect(">>1\n>").press(CTRL_D).status(), 0);
}

#[test]
fn ctrl_c_ends_the_evaluation() {
    let folder = Folder::new();
    for arguments in [&["--jit", "off"][..], &["--jit", "eager"], &["-j"]] {
        let mut shell = Terminal::start(&folder, arguments);
        shell.press(SPIN).expect("\nspinning").press(CTRL_C).expect_above_prompt("interrupted");
        shell.press("6 * 7\r").expect(">>42\n>");
    }
}

#[test]
fn ctrl_c_drops_the_entry() {
    let folder = Folder::new();
    let mut shell = Terminal::start(&folder, &[]);
    shell.press("[1,\r").expect("\n.").press(CTRL_C).expect("\n>").press("2\r").expect(">>2\n>");
}

#[test]
fn after_ctrl_d_the_actors_run_until_ctrl_c() {
    let code = "def ask() { system.readNextLine: { |line| system.println(line); while: { true } do: { nil } }
                catch: { |e| nil } }; ask(); 0";
    let folder = Folder::new();
    let mut shell = Terminal::open(&folder, &["-e", code], &[]);
    assert_eq!(shell.expect("\n<<").press(CTRL_D).expect("\nnil").press(CTRL_C).status(), 130);
}

/// Starts a shell in which `action` runs once the file `go.at` exists, which the test decides.
fn start_with_trigger(folder: &Folder, action: &str) -> Terminal {
    let code = format!(
        "import /.at.support.timer;
         def watch() {{
           def go := try: {{ ~.go }} catch: {{ |e| false }};
           if: go then: {{ {action} }} else: {{ when: 10.millisec elapsed: {{ watch() }} }}
         }};
         watch(); 0"
    );
    Terminal::start(folder, &["-e", &code])
}

fn trigger(folder: &Folder) {
    std::fs::write(folder.path().join("soon"), "true").unwrap();
    std::fs::rename(folder.path().join("soon"), folder.path().join("go.at")).unwrap();
}

#[test]
fn output_appears_above_a_half_typed_entry() {
    let folder = Folder::new();
    let mut shell = start_with_trigger(&folder, "system.print(\"one\\ntw\"); system.print(\"o\")");
    shell.press("6 *").expect(">6 *");
    trigger(&folder);
    shell.expect(">>0\none\ntwo\n>6 *").press(" 7\r").expect("two\n>6 * 7\n>>42\n>");
}

#[test]
fn a_flood_of_output_leaves_the_shell_usable() {
    let folder = Folder::new();
    let flood = "def a := actor: { def go(n) { system.println(n); self<-go(n + 1) } }; a<-go(0)";
    let mut shell = start_with_trigger(&folder, flood);
    trigger(&folder);
    shell.wait_until(|screen| !screen.contains(">>0") && screen.ends_with("\n>"));
    assert_eq!(shell.press(":q\r").status(), 0);
}

#[test]
fn an_exit_behind_the_prompt_restores_the_terminal() {
    let folder = Folder::new();
    let mut shell = start_with_trigger(&folder, "system.println(\"bye\"); system.exit()");
    let echoes = |shell: &Terminal| {
        format!("{:?}", shell.master.get_termios().unwrap().local_flags).contains("ICANON")
    };
    assert!(!echoes(&shell));
    trigger(&folder);
    assert_eq!(shell.status(), 0);
    assert!(
        shell.screen().contains("\nbye")
            && echoes(&shell)
            && !shell.emulator.screen().bracketed_paste()
    );
}

#[test]
fn a_waiting_program_gets_the_next_line_as_it_is() {
    let folder = Folder::new();
    let ask = "system.readNextLine: { |line| system.println(\"read \" + line) } catch: { |e| nil }";
    let mut shell = start_with_trigger(&folder, ask);
    trigger(&folder);
    shell.expect("\n<<").press("(\r").expect_above_prompt("\nread (");
    shell.press("1\r").expect(">>1\n>");
}

#[test]
fn code_and_errors_are_coloured_unless_no_color_is_set() {
    let folder = Folder::new();
    for (value, coloured) in [("", true), ("1", false)] {
        let mut shell = Terminal::open(&folder, &[], &[("NO_COLOR", value)]);
        shell.expect("\n>").press("\"text\" + absent").expect("absent");
        let green = shell.emulator.screen().cell(1, 1).unwrap().fgcolor() == vt100::Color::Idx(2);
        assert_eq!(green, coloured);
        assert_eq!(shell.press("\r").expect_above_prompt("error").has_colour(), coloured);
    }
}

#[test]
fn print_quits_even_on_a_terminal() {
    let folder = Folder::new();
    assert_eq!(Terminal::open(&folder, &["-qpe", "1"], &[]).status(), 0);
    assert_eq!(Terminal::open(&folder, &["-qpe", "absent"], &[]).status(), 1);
}

#[test]
fn tab_completes_names_and_selectors() {
    let program = "def account := object: { def balance := 42; def owner := object: { def nickname() { 7 } } }; 0";
    let folder = Folder::new().with("main.at", program);
    let mut shell = Terminal::start(&folder, &["main.at"]);
    shell.press("acco\t").expect(">account").press(".bal\t").expect(">account.balance");
    shell.press("\r").expect(">>42\n>");
    shell.press("account.owner.ni\t").expect("nickname").press("\r").expect(">>7\n>");
    shell.press("\"a\".toUp\t").expect("toUpperCase").press("\r").expect(">>\"A\"\n>");
    shell.press("whi\t").expect(">while:");
}
