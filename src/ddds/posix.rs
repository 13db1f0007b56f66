//! Translates POSIX extended regular expressions into the syntax of the `regex` crate.
//!
//! Matching is by bytes, as in the C locale. One difference remains: of several ways in which the
//! whole expression can match, the first is taken, where POSIX takes the longest.

const UNCLOSED: &str = "the regexp has an unbalanced bracket, brace or parenthesis";

/// Gives the translation and its number of groups. An escaped `delimiter` stands for itself.
pub fn translate(mut ere: &[u8], delimiter: u8) -> Result<(String, usize), &'static str> {
    let mut pattern = String::new();
    let mut open_groups = Vec::new();
    let mut groups = 0;
    // Where the last thing that can be repeated begins.
    let mut atom = None;
    while let Some(&byte) = ere.split_off_first() {
        let start = pattern.len();
        let is_interval = byte == b'{' && ere.first().is_some_and(u8::is_ascii_digit);
        if is_interval || matches!(byte, b'*' | b'+' | b'?') {
            // Wrapped, so that the `?` of `.+?` repeats `.+` and does not make it lazy.
            pattern.insert_str(atom.ok_or("the regexp repeats nothing")?, "(?:");
            pattern.extend([')', byte.into()]);
            if is_interval {
                interval(&mut ere, &mut pattern)?;
            }
            continue;
        }
        atom = Some(start);
        match byte {
            b'(' => {
                open_groups.push(start);
                groups += 1;
                atom = None;
                pattern.push('(');
            }
            b')' => {
                atom = Some(open_groups.pop().ok_or(UNCLOSED)?);
                pattern.push(')');
            }
            b'|' | b'^' | b'$' => {
                atom = None;
                pattern.push(byte.into());
            }
            b'.' => pattern.push('.'),
            b'[' => bracket(&mut ere, delimiter, &mut pattern)?,
            b'\\' => match ere.split_off_first() {
                Some(&byte) if byte == delimiter || !byte.is_ascii_alphanumeric() => {
                    literal(byte, &mut pattern);
                }
                // Not POSIX, but the standard's own expression uses `\d`.
                Some(&class) if b"dDsSwW".contains(&class) => pattern.extend(['\\', class.into()]),
                _ => return Err("the regexp has an escape that POSIX does not define"),
            },
            _ => literal(byte, &mut pattern),
        }
    }
    if open_groups.is_empty() { Ok((pattern, groups)) } else { Err(UNCLOSED) }
}

fn interval(ere: &mut &[u8], pattern: &mut String) -> Result<(), &'static str> {
    while let Some(&byte @ (b'0'..=b'9' | b',' | b'}')) = ere.split_off_first() {
        pattern.push(byte.into());
        if byte == b'}' {
            return Ok(());
        }
    }
    Err(UNCLOSED)
}

/// In brackets `\`, `[`, `&&` and `~~` are ordinary, and so is a leading `]`.
fn bracket(ere: &mut &[u8], delimiter: u8, pattern: &mut String) -> Result<(), &'static str> {
    pattern.push('[');
    if let [b'^', rest @ ..] = *ere {
        pattern.push('^');
        *ere = rest;
    }
    let start = pattern.len();
    loop {
        match *ere {
            [b']', rest @ ..] if pattern.len() > start => {
                pattern.push(']');
                *ere = rest;
                return Ok(());
            }
            [b'[', b':', rest @ ..] => *ere = named_class(rest, pattern)?,
            _ => {
                literal(member(ere, delimiter)?, pattern);
                if matches!(*ere, [b'-', next, ..] if *next != b']') {
                    ere.split_off_first();
                    pattern.push('-');
                    literal(member(ere, delimiter)?, pattern);
                }
            }
        }
    }
}

fn member(ere: &mut &[u8], delimiter: u8) -> Result<u8, &'static str> {
    let (byte, rest) = match *ere {
        [b'[', b'.', byte, b'.', b']', rest @ ..] | [b'[', b'=', byte, b'=', b']', rest @ ..] => {
            (byte, rest)
        }
        [b'[', b'.' | b'=', ..] => return Err("the regexp has an unknown collating element"),
        [b'\\', byte, rest @ ..] if *byte == delimiter => (byte, rest),
        [byte, rest @ ..] => (byte, rest),
        [] => return Err(UNCLOSED),
    };
    *ere = rest;
    Ok(*byte)
}

fn named_class<'a>(ere: &'a [u8], pattern: &mut String) -> Result<&'a [u8], &'static str> {
    let (name, rest) = "alnum alpha blank cntrl digit graph lower print punct space upper xdigit"
        .split(' ')
        .find_map(|name| Some((name, ere.strip_prefix(name.as_bytes())?.strip_prefix(b":]")?)))
        .ok_or("the regexp has an unknown character class")?;
    pattern.extend(["[:", name, ":]"]);
    Ok(rest)
}

fn literal(byte: u8, pattern: &mut String) {
    pattern.push_str(&format!("\\x{byte:02x}"));
}
