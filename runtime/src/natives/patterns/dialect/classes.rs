//! Java's named classes of characters, and its rules for ignoring case.

use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, HirKind};

use super::parser::Flags;

const GENERAL_CATEGORIES: &str = "C Cc Cf Cn Co L LC Ll Lm Lo Lt Lu M Mc Me Mn N Nd Nl No \
    P Pc Pd Pe Pf Pi Po Ps S Sc Sk Sm So Z Zl Zp Zs";
const UNICODE_WORD: &str = r"[\p{Alphabetic}\p{M}\p{Nd}\p{Pc}\p{Join_Control}]";
const CASED: &str = r"[\p{Lowercase}\p{Uppercase}\p{Lt}]";

/// The characters of a class in the dialect of `regex_syntax`, if that has it.
fn parse(source: &str) -> Option<ClassUnicode> {
    match regex_syntax::parse(source).ok()?.into_kind() {
        HirKind::Class(Class::Unicode(class)) => Some(class),
        HirKind::Literal(bytes) => {
            let character = str::from_utf8(&bytes.0).ok()?.chars().next()?;
            Some(range(character, character))
        }
        _ => None,
    }
}

pub(super) fn range(first: char, last: char) -> ClassUnicode {
    ClassUnicode::new([ClassUnicodeRange::new(first, last)])
}

pub(super) fn complement(mut class: ClassUnicode) -> ClassUnicode {
    class.negate();
    class
}

/// What `.` matches.
pub(super) fn any(flags: Flags) -> ClassUnicode {
    let line_ends: &[char] = match flags {
        Flags { dot_all: true, .. } => &[],
        Flags { unix_lines: true, .. } => &['\n'],
        _ => &['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'],
    };
    complement(ClassUnicode::new(line_ends.iter().map(|end| ClassUnicodeRange::new(*end, *end))))
}

/// The class of an escape such as `\d` or `\W`.
pub(super) fn of_escape(letter: char, flags: Flags) -> Option<ClassUnicode> {
    let class = parse(match (letter.to_ascii_lowercase(), flags.unicode_classes) {
        ('d', false) => "[0-9]",
        ('d', true) => r"\p{Nd}",
        ('w', false) => "[0-9A-Za-z_]",
        ('w', true) => UNICODE_WORD,
        ('s', false) => r"[ \t-\r]",
        ('s', true) => r"\p{White_Space}",
        ('h', _) => r"[\t\p{Zs}\x{180E}]",
        ('v', _) => r"[\n-\r\x{85}\x{2028}\x{2029}]",
        _ => return None,
    })?;
    Some(if letter.is_ascii_uppercase() { complement(class) } else { class })
}

/// The class of `\p{name}`.
pub(super) fn named(name: &str, flags: Flags) -> Option<ClassUnicode> {
    if let Some((key, value)) = name.split_once('=') {
        return match &*key.to_lowercase() {
            "sc" | "script" => script(value),
            "blk" | "block" => block(value),
            "gc" | "general_category" => property(value, flags),
            _ => None,
        };
    }
    if let Some(name) = name.strip_prefix("In") {
        return block(name);
    }
    if let Some(name) = name.strip_prefix("Is") {
        return unicode_property(name, flags)
            .or_else(|| property(name, flags))
            .or_else(|| script(name));
    }
    let unicode = if flags.unicode_classes { unicode_posix(name, flags) } else { None };
    unicode.or_else(|| property(name, flags))
}

/// A general category, a POSIX class of ASCII, or a test of `java.lang.Character`.
fn property(name: &str, flags: Flags) -> Option<ClassUnicode> {
    parse(match name {
        "Lu" | "Ll" | "Lt" if flags.ignore_case => r"\p{gc=LC}",
        "Lower" | "Upper" if flags.ignore_case => "[A-Za-z]",
        "javaLowerCase" | "javaUpperCase" | "javaTitleCase" if flags.ignore_case => CASED,
        // Texts have no surrogates.
        "Cs" => return Some(ClassUnicode::empty()),
        "LD" | "javaLetterOrDigit" => r"[\p{L}\p{Nd}]",
        "L1" => r"[\x00-\xFF]",
        "all" => r"\p{Any}",
        "ASCII" | "Alnum" | "Alpha" | "Blank" | "Cntrl" | "Digit" | "Graph" | "Lower" | "Print"
        | "Punct" | "Space" | "Upper" | "XDigit" => {
            return parse(&format!("[[:{}:]]", name.to_lowercase()));
        }
        "javaLowerCase" => r"\p{Lowercase}",
        "javaUpperCase" => r"\p{Uppercase}",
        "javaTitleCase" => r"\p{Lt}",
        "javaAlphabetic" => r"\p{Alphabetic}",
        "javaIdeographic" => r"\p{Ideographic}",
        "javaDigit" => r"\p{Nd}",
        "javaDefined" => r"\p{Assigned}",
        "javaLetter" => r"\p{L}",
        "javaSpaceChar" => r"\p{Z}",
        "javaWhitespace" => r"[\t-\r\x1C-\x1F[\p{Z}--[\xA0\x{2007}\x{202F}]]]",
        "javaISOControl" => r"\p{Cc}",
        "javaMirrored" => r"\p{Bidi_Mirrored}",
        "javaIdentifierIgnorable" => r"[\x00-\x08\x0E-\x1B\x7F-\x9F\p{Cf}]",
        "javaJavaIdentifierStart" => r"[\p{L}\p{Nl}\p{gc=Sc}\p{Pc}]",
        "javaJavaIdentifierPart" => {
            r"[\p{L}\p{Nl}\p{gc=Sc}\p{Pc}\p{Nd}\p{Mc}\p{Mn}\x00-\x08\x0E-\x1B\x7F-\x9F\p{Cf}]"
        }
        "javaUnicodeIdentifierStart" => r"[\p{ID_Start}\x{2E2F}]",
        "javaUnicodeIdentifierPart" => {
            r"[\p{ID_Continue}\x{2E2F}\x00-\x08\x0E-\x1B\x7F-\x9F\p{Cf}]"
        }
        _ if GENERAL_CATEGORIES.split_whitespace().any(|own| own == name) => {
            return parse(&format!(r"\p{{gc={name}}}"));
        }
        _ => return None,
    })
}

/// What `\p{IsName}` means before anything else.
fn unicode_property(name: &str, flags: Flags) -> Option<ClassUnicode> {
    let name = name.to_uppercase();
    parse(match &*name {
        "LOWERCASE" | "UPPERCASE" | "TITLECASE" if flags.ignore_case => CASED,
        "ALPHABETIC"
        | "ASSIGNED"
        | "IDEOGRAPHIC"
        | "LETTER"
        | "LOWERCASE"
        | "UPPERCASE"
        | "PUNCTUATION"
        | "CONTROL"
        | "JOINCONTROL"
        | "JOIN_CONTROL"
        | "WHITESPACE"
        | "WHITE_SPACE"
        | "NONCHARACTERCODEPOINT"
        | "NONCHARACTER_CODE_POINT"
        | "EMOJI"
        | "EMOJI_PRESENTATION"
        | "EMOJI_MODIFIER"
        | "EMOJI_MODIFIER_BASE"
        | "EMOJI_COMPONENT"
        | "EXTENDED_PICTOGRAPHIC" => return parse(&format!(r"\p{{{name}}}")),
        "TITLECASE" => r"\p{Lt}",
        "HEXDIGIT" | "HEX_DIGIT" => r"[\p{Nd}\p{Hex_Digit}]",
        "WORD" => UNICODE_WORD,
        _ => return unicode_posix(&name, flags),
    })
}

/// A POSIX class, extended to all of Unicode.
fn unicode_posix(name: &str, flags: Flags) -> Option<ClassUnicode> {
    parse(match &*name.to_uppercase() {
        "LOWER" | "UPPER" if flags.ignore_case => CASED,
        "LOWER" => r"\p{Lowercase}",
        "UPPER" => r"\p{Uppercase}",
        "ALPHA" => r"\p{Alphabetic}",
        "SPACE" => r"\p{White_Space}",
        "PUNCT" => r"\p{P}",
        "XDIGIT" => r"[\p{Nd}\p{Hex_Digit}]",
        "ALNUM" => r"[\p{Alphabetic}\p{Nd}]",
        "CNTRL" => r"\p{Cc}",
        "DIGIT" => r"\p{Nd}",
        "BLANK" => r"[\t\p{Zs}]",
        "GRAPH" => r"[^\p{Z}\p{Cc}\p{Cn}]",
        "PRINT" => r"[^\p{Zl}\p{Zp}\p{Cc}\p{Cn}]",
        _ => return None,
    })
}

fn script(name: &str) -> Option<ClassUnicode> {
    let is_a_name = name.chars().all(|c| c.is_ascii_alphabetic() || c == '_');
    if is_a_name { parse(&format!(r"\p{{sc={name}}}")) } else { None }
}

fn block(name: &str) -> Option<ClassUnicode> {
    /// Every block starts at a multiple of this.
    const ALIGNMENT: usize = 16;
    let bare = |name: &str| name.replace([' ', '_', '-'], "").to_lowercase();
    let name = bare(name);
    // Java also knows three blocks by the names that they once had.
    let wanted = match &*name {
        "greek" => "greekandcoptic",
        "cyrillicsupplementary" => "cyrillicsupplement",
        "combiningmarksforsymbols" => "combiningdiacriticalmarksforsymbols",
        name => name,
    };
    let mut starts = (0..=u32::from(char::MAX)).step_by(ALIGNMENT).filter_map(char::from_u32);
    starts.find_map(|start| {
        let block = unicode_blocks::find_unicode_block(start)?;
        let is_wanted = block.start() == u32::from(start) && bare(block.name()) == wanted;
        is_wanted.then_some(range(start, char::from_u32(block.end())?))
    })
}

/// `class`, with the other cases of its members if the flags ask for that.
pub(super) fn fold(mut class: ClassUnicode, flags: Flags) -> ClassUnicode {
    if !flags.ignore_case {
        return class;
    }
    if flags.unicode_case {
        class.case_fold_simple();
        // Java goes by upper and lower case, and so links the Turkish letters to `i`.
        let like_i = ClassUnicode::new(['I', 'i', 'İ', 'ı'].map(|c| ClassUnicodeRange::new(c, c)));
        if !common(&class, &like_i).ranges().is_empty() {
            class.union(&like_i);
        }
    } else {
        let ascii = range('\0', '\x7F');
        let mut folded = common(&class, &ascii);
        folded.case_fold_simple();
        class.union(&common(&folded, &ascii));
    }
    class
}

fn common(first: &ClassUnicode, second: &ClassUnicode) -> ClassUnicode {
    let mut both = first.clone();
    both.intersect(second);
    both
}
