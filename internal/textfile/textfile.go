// Package textfile owns the reading of text files as people save them: with a
// byte order mark, in UTF-16, or with Windows line ends.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// Read returns the decoded text of a file. Its errors name the file.
func Read(path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode returns raw as UTF-8 with no byte order mark and LF line ends.
func Decode(raw []byte) ([]byte, error) { return decode(raw, false) }

// DecodeLenient is Decode, but reads bytes that are not UTF-8 as Latin-1. It
// suits YANG, where such bytes turn up in descriptions and harm nothing.
func DecodeLenient(raw []byte) ([]byte, error) { return decode(raw, true) }

func decode(text []byte, latin1 bool) ([]byte, error) {
	if order := utf16Order(text); order != nil {
		var err error
		if text, err = fromUTF16(text, order); err != nil {
			return nil, err
		}
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		if bytes.IndexByte(text, '\n') < 0 {
			text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
		}
	}
	if i := bytes.IndexByte(text, 0); i >= 0 {
		return nil, errorAfter(text[:i], "a NUL byte, so this is not text")
	}
	if utf8.Valid(text) {
		return text, nil
	}
	out := make([]byte, 0, len(text))
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		if r == utf8.RuneError && size == 1 {
			if !latin1 {
				return nil, errorAfter(out, fmt.Sprintf("byte 0x%02X is not UTF-8", text[0]))
			}
			r = rune(text[0])
		}
		out = utf8.AppendRune(out, r)
		text = text[size:]
	}
	return out, nil
}

// utf16Order recognises UTF-16 by its mark, or else by a first character in
// ASCII, which every format that we read begins with.
func utf16Order(b []byte) binary.ByteOrder {
	switch {
	case len(b) < 2:
		return nil
	case b[0] == 0xFF && b[1] == 0xFE, b[0] != 0 && b[1] == 0:
		return binary.LittleEndian
	case b[0] == 0xFE && b[1] == 0xFF, b[0] == 0 && b[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(b []byte, order binary.ByteOrder) ([]byte, error) {
	out := make([]byte, 0, len(b)/2)
	for ; len(b) >= 2; b = b[2:] {
		r := rune(order.Uint16(b))
		if utf16.IsSurrogate(r) {
			if b = b[2:]; len(b) >= 2 {
				r = utf16.DecodeRune(r, rune(order.Uint16(b)))
			}
			if len(b) < 2 || r == utf8.RuneError {
				return nil, errorAfter(out, "half of a UTF-16 surrogate pair")
			}
		}
		out = utf8.AppendRune(out, r)
	}
	if len(b) != 0 {
		return nil, errorAfter(out, "the UTF-16 text ends within a character")
	}
	return out, nil
}

func errorAfter(read []byte, problem string) error {
	return fmt.Errorf("line %d: %s; save the file as UTF-8", 1+bytes.Count(read, []byte("\n")), problem)
}
