//! The characters of a document, a block at a time: decoded, legal, and with `\n` for line ends.

use std::io::{self, BufRead, Chain, Cursor, Read};

use quick_xml::errors::IllFormedError::MismatchedEndTag;

use super::charset::{self, Charset};
use super::format::other_format;
use super::repair::{Repair, Strictness};
use super::syntax::malformed;
use crate::error::{Code, Error, Result};
use crate::limits::Limits;
use crate::units::Size;
use crate::xml::text::{is_char, is_invisible};

/// Large enough to spread the cost of a refill, small enough to stay in the CPU's cache.
const BLOCK: usize = 16 << 10;
const UTF_8_MARK: &[u8] = b"\xEF\xBB\xBF";
/// NUL fills a buffer of fixed size, and Ctrl-Z ends a file that DOS's `copy` has joined.
const FILLER: [char; 2] = ['\0', '\x1A'];

pub struct Source<R> {
    input: Chain<Cursor<Vec<u8>>, R>,
    charset: Charset,
    block: String,
    /// How much of `block` is consumed.
    position: usize,
    /// Line ends in earlier blocks.
    lines: usize,
    /// The last block ended in `\r`, so a `\n` that opens the next belongs to it.
    after_return: bool,
    ended: bool,
    strictness: Strictness,
    /// The text has ended in filler, and only more of that may follow.
    is_padded: bool,
    /// Bytes consumed since `begin_token`.
    token: usize,
    longest_token: Size,
}

impl<R: BufRead> Source<R> {
    pub fn new(mut input: R, limits: &Limits, strictness: Strictness) -> Result<Self> {
        let mut head = Vec::with_capacity(charset::HEAD);
        input.by_ref().take(charset::HEAD as u64).read_to_end(&mut head).map_err(unreadable)?;
        if let Some(problem) = other_format(&head) {
            return Err(malformed(problem).at("line 1"));
        }
        // A byte-order mark of UTF-8 has said all that it has to, once the charset is known.
        let charset = Charset::detect(&head, strictness).map_err(|error| error.at("line 1"))?;
        if strictness == Strictness::AsSaved && head.starts_with(UTF_8_MARK) {
            head.drain(..UTF_8_MARK.len());
        }
        // Well above an entity's limit, so that one too large can be skipped instead.
        let longest_token = Size(limits.entity_size.0.saturating_mul(4));
        Ok(Self {
            charset,
            input: Cursor::new(head).chain(input),
            block: String::new(),
            position: 0,
            lines: 0,
            after_return: false,
            ended: false,
            strictness,
            is_padded: false,
            token: 0,
            longest_token: longest_token.clamp(Size::mib(1), Size::mib(512)),
        })
    }

    pub fn charset(&self) -> &Charset {
        &self.charset
    }

    /// Those that were made to the bytes so far.
    pub fn repairs(&self) -> impl Iterator<Item = Repair> {
        let guess = self.charset.has_guessed.then_some(Repair::Windows1252);
        guess.into_iter().chain(self.is_padded.then_some(Repair::Padding))
    }

    /// The next byte, or `None` at the end.
    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>> {
        while self.position >= self.block.len() && !self.ended {
            self.refill()?;
        }
        Ok(self.block.as_bytes().get(self.position).copied())
    }

    /// After `peek` has shown text: a lone `>`, or as much as is at hand that needs no escaping.
    pub fn text_run(&self) -> &str {
        let rest = self.block.get(self.position..).unwrap_or_default();
        let end = memchr::memchr3(b'<', b'&', b'>', rest.as_bytes());
        end.and_then(|end| rest.get(..end.max(1))).unwrap_or(rest)
    }

    /// Starts the count that bounds how much quick-xml may gather.
    pub fn begin_token(&mut self) {
        self.token = 0;
    }

    #[cold]
    pub fn locate(&self, error: Error) -> Error {
        error.at(format_args!("line {}", self.lines + self.lines_before(self.position) + 1))
    }

    /// Recovers an error of this source that went through quick-xml, or words one of its own.
    #[cold]
    pub fn explain(&self, error: &quick_xml::Error) -> Error {
        if let quick_xml::Error::Io(error) = error
            && let Some(own) = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>())
        {
            return own.clone();
        }
        if let quick_xml::Error::IllFormed(MismatchedEndTag { expected, .. }) = error
            && expected.contains(is_invisible)
        {
            let problem = "a tag has a non-breaking or invisible space after its name; save the \
                           file itself, not a copy from a page or a mail";
            return self.locate(malformed(problem));
        }
        // The message may quote an end tag, which can hold anything.
        let message = error.to_string();
        self.locate(malformed(message.escape_debug().take(240).collect::<String>()))
    }

    fn lines_before(&self, position: usize) -> usize {
        let bytes = self.block.as_bytes();
        memchr::memchr_iter(b'\n', bytes.get(..position).unwrap_or(bytes)).count()
    }

    #[inline(never)]
    fn refill(&mut self) -> Result<()> {
        self.lines += self.lines_before(self.block.len());
        self.block.clear();
        self.position = 0;

        let bytes = match self.input.fill_buf() {
            Ok(bytes) => bytes.get(..BLOCK).unwrap_or(bytes),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            Err(error) => return Err(unreadable(error)),
        };
        let count = bytes.len();
        self.ended = count == 0;
        let mut is_decoded = self.charset.decode(bytes, self.ended, &mut self.block);
        if !is_decoded && self.ended && self.charset.ignores_last_byte() {
            (is_decoded, self.is_padded) = (true, true);
        }
        self.input.consume(count);
        self.normalise_line_ends();

        let illegal = match self.is_padded {
            true => self.block.chars().next().map(|_| (0, '\0')),
            false => first_illegal(&self.block),
        };
        let (position, problem) = match illegal {
            Some((at, _)) if is_decoded && self.is_filler_from(at) => {
                self.block.truncate(at);
                self.is_padded = true;
                return Ok(());
            }
            Some((at, c)) => (at, format!("the character U+{:04X} is not allowed", u32::from(c))),
            None if is_decoded => return Ok(()),
            None => (self.block.len(), format!("the bytes are not valid {}", self.charset.name)),
        };
        self.position = position;
        Err(self.locate(malformed(problem)))
    }

    fn is_filler_from(&self, position: usize) -> bool {
        let mut rest = self.block.get(position..).unwrap_or_default().chars();
        self.strictness == Strictness::AsSaved
            && rest.all(|c| FILLER.contains(&c) || matches!(c, ' ' | '\t' | '\n'))
    }

    /// XML 1.0 §2.11.
    fn normalise_line_ends(&mut self) {
        if self.block.is_empty() {
            return;
        }
        if self.after_return && self.block.starts_with('\n') {
            self.block.remove(0);
        }
        self.after_return = self.block.ends_with('\r');
        if memchr::memchr(b'\r', self.block.as_bytes()).is_some() {
            self.block = self.block.replace("\r\n", "\n").replace('\r', "\n");
        }
    }

    #[inline(never)]
    fn extend_token(&mut self) -> io::Result<()> {
        if self.token as u64 > self.longest_token.0 {
            return Err(io::Error::other(self.locate(Code::TooLarge.because(format!(
                "a tag, comment or CDATA section is longer than {}; raise limits.entity_size",
                self.longest_token
            )))));
        }
        self.peek().map(drop).map_err(io::Error::other)
    }
}

impl<R: BufRead> BufRead for Source<R> {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position >= self.block.len() {
            self.extend_token()?;
        }
        Ok(self.block.as_bytes().get(self.position..).unwrap_or_default())
    }

    #[inline]
    fn consume(&mut self, count: usize) {
        self.position += count;
        self.token = self.token.saturating_add(count);
    }
}

impl<R: BufRead> Read for Source<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

fn first_illegal(block: &str) -> Option<(usize, char)> {
    // A vectorised sieve. 0xEF opens U+FFFE and U+FFFF, and few other characters.
    let is_suspect = |b: u8| ((b < b' ') & (b != b'\n') & (b != b'\t')) | (b == 0xEF);
    if block.bytes().fold(0, |any, byte| any | u8::from(is_suspect(byte))) == 0 {
        return None;
    }
    block.char_indices().find(|&(_, c)| !is_char(c))
}

fn unreadable(error: io::Error) -> Error {
    Code::FetchFailure.because(format!("the document cannot be read: {error}"))
}
