//! The `ENCODING` of text and CSV data. All that are read here agree with ASCII, so lines are found before decoding.

use std::borrow::Cow;

use encoding_rs::Encoding;
use lakewire_error::{Error, Result, SqlState};

/// PostgreSQL's name, and the standard one, which it also accepts.
const SINGLE_BYTE: [(&str, &str); 26] = [
    ("LATIN1", "iso-8859-1"),
    ("LATIN2", "iso-8859-2"),
    ("LATIN3", "iso-8859-3"),
    ("LATIN4", "iso-8859-4"),
    ("LATIN5", "iso-8859-9"),
    ("LATIN6", "iso-8859-10"),
    ("LATIN7", "iso-8859-13"),
    ("LATIN8", "iso-8859-14"),
    ("LATIN9", "iso-8859-15"),
    ("LATIN10", "iso-8859-16"),
    ("ISO_8859_5", "iso-8859-5"),
    ("ISO_8859_6", "iso-8859-6"),
    ("ISO_8859_7", "iso-8859-7"),
    ("ISO_8859_8", "iso-8859-8"),
    ("KOI8R", "koi8"),
    ("WIN866", "ibm866"),
    ("WIN874", "windows-874"),
    ("WIN1250", "windows-1250"),
    ("WIN1251", "windows-1251"),
    ("WIN1252", "windows-1252"),
    ("WIN1253", "windows-1253"),
    ("WIN1254", "windows-1254"),
    ("WIN1255", "windows-1255"),
    ("WIN1256", "windows-1256"),
    ("WIN1257", "windows-1257"),
    ("WIN1258", "windows-1258"),
];
/// The other encodings that PostgreSQL has.
const UNSUPPORTED: &str =
    "BIG5 EUC_CN EUC_JIS_2004 EUC_JP EUC_KR EUC_TW GB18030 GBK JOHAB KOI8U MULE_INTERNAL SHIFT_JIS_2004 SJIS UHC";
const FIRST_HIGH_BYTE: u8 = 0x80;

#[derive(Clone, Debug, Default)]
pub(super) enum Charset {
    #[default]
    Utf8,
    SingleByte {
        name: &'static str,
        /// What each byte above ASCII stands for.
        high: Vec<Option<char>>,
    },
}

impl Charset {
    pub(super) fn named(written: &str) -> Result<Self> {
        let plain = |name: &str| name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "").to_lowercase();
        let is_meant = |name: &str| plain(name) == plain(written);
        if ["UTF8", "UNICODE", "SQL_ASCII"].into_iter().any(is_meant) {
            return Ok(Self::Utf8);
        }
        if let Some(name) = UNSUPPORTED.split(' ').find(|name| is_meant(name)) {
            return Err(Error::unsupported(format!("the encoding {name}")));
        }
        let (name, label) = SINGLE_BYTE
            .into_iter()
            .find(|(name, label)| is_meant(name) || is_meant(label))
            .ok_or_else(|| Error::invalid_parameter("argument to option \"encoding\" must be a valid encoding name"))?;
        let encoding = Encoding::for_label(label.as_bytes()).ok_or_else(|| Error::internal("an unknown encoding"))?;
        // encoding_rs follows browsers, which read ISO's control codes as Windows does, and fill Windows' gaps.
        let character = |byte: u8| {
            if label.starts_with("iso") && char::from(byte).is_control() {
                return Some(char::from(byte));
            }
            let bytes = [byte];
            let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes)?;
            text.chars().find(|letter| !letter.is_control())
        };
        Ok(Self::SingleByte { name, high: (FIRST_HIGH_BYTE..=u8::MAX).map(character).collect() })
    }

    pub(super) fn decode<'a>(&self, bytes: &'a [u8]) -> Result<Cow<'a, str>> {
        let (name, high) = match self {
            Self::SingleByte { name, high } if !bytes.is_ascii() && !bytes.contains(&0) => (name, high),
            _ => return utf8(bytes).map(Cow::Borrowed),
        };
        let character = |byte: &u8| match byte.checked_sub(FIRST_HIGH_BYTE) {
            Some(index) => high[usize::from(index)].ok_or_else(|| untranslatable(&[*byte], name, "UTF8")),
            None => Ok(char::from(*byte)),
        };
        bytes.iter().map(character).collect::<Result<String>>().map(Cow::Owned)
    }

    /// Changes the UTF-8 in `out` from `start` on into this encoding.
    pub(super) fn encode(&self, out: &mut Vec<u8>, start: usize) -> Result<()> {
        let (name, high) = match self {
            Self::SingleByte { name, high } if !out[start..].is_ascii() => (name, high),
            _ => return Ok(()),
        };
        let text = out.split_off(start);
        for letter in String::from_utf8_lossy(&text).chars() {
            let byte = if letter.is_ascii() {
                Some(letter as u8)
            } else {
                high.iter().position(|known| *known == Some(letter)).map(|index| FIRST_HIGH_BYTE + index as u8)
            };
            out.push(byte.ok_or_else(|| untranslatable(letter.to_string().as_bytes(), "UTF8", name))?);
        }
        Ok(())
    }
}

/// As in PostgreSQL, text cannot hold a zero byte.
pub(super) fn utf8(bytes: &[u8]) -> Result<&str> {
    let bad_byte = match str::from_utf8(bytes) {
        Ok(text) if !bytes.contains(&0) => return Ok(text),
        Ok(_) => 0,
        Err(error) => bytes[error.valid_up_to()],
    };
    let message = format!("invalid byte sequence for encoding \"UTF8\": {bad_byte:#04x}");
    Err(Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message))
}

fn untranslatable(bytes: &[u8], from: &str, to: &str) -> Error {
    let bytes = bytes.iter().map(|byte| format!("{byte:#04x}")).collect::<Vec<_>>().join(" ");
    let message =
        format!("character with byte sequence {bytes} in encoding \"{from}\" has no equivalent in encoding \"{to}\"");
    Error::new(SqlState::UNTRANSLATABLE_CHARACTER, message)
}
