package schema

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode"
)

// Here a set of characters is the text between the brackets of a Go class.

const nameStart = `:A-Z_a-z\x{C0}-\x{D6}\x{D8}-\x{F6}\x{F8}-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}` +
	`\x{2070}-\x{218F}\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}`

// shorthands are \d and its like. In capitals each is the complement.
var shorthands = map[rune]string{
	'd': `\p{Nd}`,
	's': ` \t\n\r`,
	'w': `\p{L}\p{M}\p{N}\p{S}`,
	'i': nameStart,
	'c': nameStart + `\-.0-9\x{B7}\x{300}-\x{36F}\x{203F}\x{2040}`,
}

var blocks = map[string][2]rune{
	"BasicLatin": {0, 0x7F}, "Latin-1Supplement": {0x80, 0xFF}, "LatinExtended-A": {0x100, 0x17F},
	"LatinExtended-B": {0x180, 0x24F}, "IPAExtensions": {0x250, 0x2AF}, "SpacingModifierLetters": {0x2B0, 0x2FF},
	"CombiningDiacriticalMarks": {0x300, 0x36F}, "Greek": {0x370, 0x3FF}, "GreekandCoptic": {0x370, 0x3FF},
	"Cyrillic": {0x400, 0x4FF}, "Armenian": {0x530, 0x58F}, "Hebrew": {0x590, 0x5FF}, "Arabic": {0x600, 0x6FF},
	"Syriac": {0x700, 0x74F}, "Thaana": {0x780, 0x7BF}, "Devanagari": {0x900, 0x97F}, "Bengali": {0x980, 0x9FF},
	"Gurmukhi": {0xA00, 0xA7F}, "Gujarati": {0xA80, 0xAFF}, "Oriya": {0xB00, 0xB7F}, "Tamil": {0xB80, 0xBFF},
	"Telugu": {0xC00, 0xC7F}, "Kannada": {0xC80, 0xCFF}, "Malayalam": {0xD00, 0xD7F}, "Sinhala": {0xD80, 0xDFF},
	"Thai": {0xE00, 0xE7F}, "Lao": {0xE80, 0xEFF}, "Tibetan": {0xF00, 0xFFF}, "Myanmar": {0x1000, 0x109F},
	"Georgian": {0x10A0, 0x10FF}, "HangulJamo": {0x1100, 0x11FF}, "Ethiopic": {0x1200, 0x137F},
	"Cherokee": {0x13A0, 0x13FF}, "UnifiedCanadianAboriginalSyllabics": {0x1400, 0x167F}, "Ogham": {0x1680, 0x169F},
	"Runic": {0x16A0, 0x16FF}, "Khmer": {0x1780, 0x17FF}, "Mongolian": {0x1800, 0x18AF},
	"LatinExtendedAdditional": {0x1E00, 0x1EFF}, "GreekExtended": {0x1F00, 0x1FFF},
	"GeneralPunctuation": {0x2000, 0x206F}, "SuperscriptsandSubscripts": {0x2070, 0x209F},
	"CurrencySymbols": {0x20A0, 0x20CF}, "CombiningMarksforSymbols": {0x20D0, 0x20FF},
	"LetterlikeSymbols": {0x2100, 0x214F}, "NumberForms": {0x2150, 0x218F}, "Arrows": {0x2190, 0x21FF},
	"MathematicalOperators": {0x2200, 0x22FF}, "MiscellaneousTechnical": {0x2300, 0x23FF},
	"ControlPictures": {0x2400, 0x243F}, "OpticalCharacterRecognition": {0x2440, 0x245F},
	"EnclosedAlphanumerics": {0x2460, 0x24FF}, "BoxDrawing": {0x2500, 0x257F}, "BlockElements": {0x2580, 0x259F},
	"GeometricShapes": {0x25A0, 0x25FF}, "MiscellaneousSymbols": {0x2600, 0x26FF}, "Dingbats": {0x2700, 0x27BF},
	"BraillePatterns": {0x2800, 0x28FF}, "CJKRadicalsSupplement": {0x2E80, 0x2EFF}, "KangxiRadicals": {0x2F00, 0x2FDF},
	"IdeographicDescriptionCharacters": {0x2FF0, 0x2FFF}, "CJKSymbolsandPunctuation": {0x3000, 0x303F},
	"Hiragana": {0x3040, 0x309F}, "Katakana": {0x30A0, 0x30FF}, "Bopomofo": {0x3100, 0x312F},
	"HangulCompatibilityJamo": {0x3130, 0x318F}, "Kanbun": {0x3190, 0x319F}, "BopomofoExtended": {0x31A0, 0x31BF},
	"EnclosedCJKLettersandMonths": {0x3200, 0x32FF}, "CJKCompatibility": {0x3300, 0x33FF},
	"CJKUnifiedIdeographsExtensionA": {0x3400, 0x4DBF}, "CJKUnifiedIdeographs": {0x4E00, 0x9FFF},
	"YiSyllables": {0xA000, 0xA48F}, "YiRadicals": {0xA490, 0xA4CF}, "HangulSyllables": {0xAC00, 0xD7AF},
	"PrivateUse": {0xE000, 0xF8FF}, "CJKCompatibilityIdeographs": {0xF900, 0xFAFF},
	"AlphabeticPresentationForms": {0xFB00, 0xFB4F}, "ArabicPresentationForms-A": {0xFB50, 0xFDFF},
	"CombiningHalfMarks": {0xFE20, 0xFE2F}, "CJKCompatibilityForms": {0xFE30, 0xFE4F},
	"SmallFormVariants": {0xFE50, 0xFE6F}, "ArabicPresentationForms-B": {0xFE70, 0xFEFF},
	"HalfwidthandFullwidthForms": {0xFF00, 0xFFEF}, "Specials": {0xFFF0, 0xFFFF},
}

// noRune is what escape returns for an escape that stands for a set.
const noRune = -1

func runeSet(low, high rune) string { return fmt.Sprintf(`\x{%X}-\x{%X}`, low, high) }

func bracket(set string) string {
	if set == "" {
		return "[^" + runeSet(0, unicode.MaxRune) + "]"
	}
	return "[" + set + "]"
}

// class reads what follows a [.
func (t *translator) class() string {
	defer t.descend()()
	negated := t.take("^")
	var items strings.Builder
	for t.rest != "" && t.rest[0] != ']' && !strings.HasPrefix(t.rest, "-[") {
		items.WriteString(t.classItem())
	}
	set := items.String()
	if set == "" {
		t.fail("a character class is empty")
	}
	if negated {
		set = t.complement(set)
	}
	if t.take("-[") {
		set = t.complement(t.complement(set) + t.class())
	}
	if !t.take("]") {
		t.fail("a [ is not closed")
	}
	return set
}

func (t *translator) classItem() string {
	set, low := t.classCharacter()
	if low == noRune || strings.HasPrefix(t.rest, "-]") || strings.HasPrefix(t.rest, "-[") || !t.take("-") {
		return set
	}
	_, high := t.classCharacter()
	if high < low {
		t.fail("a range of characters runs backwards")
	}
	return runeSet(low, high)
}

func (t *translator) classCharacter() (set string, single rune) {
	r := t.next()
	if r == '\\' {
		return t.escape()
	}
	return runeSet(r, r), r
}

// perlEscape is a character by its code, which vendors' models have because their tools take it.
var perlEscape = regexp.MustCompile(`^x(?:([[:xdigit:]]{2})|\{([[:xdigit:]]{1,5})\})`)

// escape reads what follows a backslash.
func (t *translator) escape() (set string, single rune) {
	if m := perlEscape.FindStringSubmatch(t.rest); m != nil {
		t.take(m[0])
		t.hasPerlEscape = true
		code, _ := strconv.ParseInt(m[1]+m[2], 16, 32) // the expression admits only small numbers
		return runeSet(rune(code), rune(code)), rune(code)
	}
	r := t.next()
	if i := strings.IndexRune("nrt", r); i >= 0 {
		r = rune("\n\r\t"[i])
	}
	if r > unicode.MaxASCII || (!unicode.IsLetter(r) && !unicode.IsDigit(r)) {
		return runeSet(r, r), r
	}
	if set = shorthands[unicode.ToLower(r)]; r == 'p' || r == 'P' {
		set = t.property()
	} else if set == "" {
		t.fail(`\%c is not an escape of XML Schema`, r)
	}
	if unicode.IsUpper(r) {
		set = t.complement(set)
	}
	return set, noRune
}

func (t *translator) property() string {
	opened := t.take("{")
	name, rest, closed := strings.Cut(t.rest, "}")
	t.rest = rest
	if opened && closed {
		if block, ok := blocks[strings.TrimPrefix(name, "Is")]; ok && strings.HasPrefix(name, "Is") {
			return runeSet(block[0], block[1])
		}
		if unicode.Categories[name] != nil {
			return `\p{` + name + `}`
		}
	}
	t.fail("%s is not a Unicode category or block", quote(name))
	return ""
}

// complement has Go's parser sort and merge a set, and returns what it leaves out.
func (t *translator) complement(set string) string {
	// No string holds U+0000 or U+0002, and with them the parser cannot
	// take the class for one literal.
	re, err := syntax.Parse(`[\x00\x02`+set+`]`, syntax.Perl)
	if err != nil {
		t.fail("a character class is too large")
		return ""
	}
	switch re.Op {
	case syntax.OpAnyChar:
		return ""
	case syntax.OpAnyCharNotNL:
		return `\n`
	}
	var b strings.Builder
	var from rune
	for i := 0; i < len(re.Rune); i += 2 {
		if re.Rune[i] > from {
			b.WriteString(runeSet(from, re.Rune[i]-1))
		}
		from = re.Rune[i+1] + 1
	}
	if from <= unicode.MaxRune {
		b.WriteString(runeSet(from, unicode.MaxRune))
	}
	return b.String()
}
