package schema

import (
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"
)

func (s Span) contains(num uint64, signed bool) bool {
	if signed {
		return int64(s.Min) <= int64(num) && int64(num) <= int64(s.Max)
	}
	return s.Min <= num && num <= s.Max
}

func (b *Bounds) contains(num uint64, signed bool) bool {
	return slices.ContainsFunc(b.Spans, func(s Span) bool { return s.contains(num, signed) })
}

func (t *Type) number(num uint64) Value {
	return Value{Kind: valueKinds[t.Base], Scale: t.FractionDigits, Num: num}
}

// readNumber reads an integer or a decimal64, and never through a float64.
func (t *Type) readNumber(in Input) (Value, flaw) {
	var (
		negative  bool
		magnitude uint64
		why       flaw
	)
	scale := int(t.FractionDigits)
	switch in.Form {
	case FormInt:
		if negative, magnitude = in.Int < 0, uint64(in.Int); negative {
			magnitude = -magnitude
		}
		magnitude, why = shift(magnitude, scale)
	case FormUint:
		magnitude, why = shift(in.Uint, scale)
	case FormFloat:
		negative, magnitude, why = parseDecimal(floatText(in.Float, scale), scale)
	case FormNumber:
		negative, magnitude, why = parseScientific(in.Text, scale)
	default:
		if scale == 0 && strings.Contains(in.Text, ".") {
			return Value{}, wrongForm
		}
		negative, magnitude, why = parseDecimal(in.Text, scale)
	}
	if why != sound {
		return Value{}, why
	}
	num := magnitude
	signed := t.Base.signed()
	if negative = negative && magnitude != 0; negative {
		num = -magnitude
	}
	if negative != (signed && num > math.MaxInt64) || !t.Range.contains(num, signed) {
		return Value{}, outOfRange
	}
	return t.number(num), sound
}

// floatText rounds to scale digits, but adds none beyond those that the float
// stands for: 0.1 is not 0.100000000000000006.
func floatText(f float64, scale int) string {
	text := strconv.FormatFloat(f, 'f', -1, 64)
	if _, fraction, _ := strings.Cut(text, "."); len(fraction) > scale {
		return strconv.FormatFloat(f, 'f', scale, 64)
	}
	return text
}

func parseScientific(text string, scale int) (negative bool, magnitude uint64, why flaw) {
	if i := strings.IndexAny(text, "eE"); i >= 0 {
		exponent, err := strconv.ParseInt(text[i+1:], 10, 16)
		if err != nil {
			return false, 0, outOfRange
		}
		text = text[:i]
		scale = scale + int(exponent)
	}
	return parseDecimal(text, scale)
}

// parseDecimal returns the number in text times 10^scale, which has to be whole.
func parseDecimal(text string, scale int) (negative bool, magnitude uint64, why flaw) {
	if text != "" && (text[0] == '-' || text[0] == '+') {
		negative = text[0] == '-'
		text = text[1:]
	}
	whole, fraction, hasPoint := strings.Cut(text, ".")
	if !allDigits(whole) || (hasPoint && !allDigits(fraction)) {
		return false, 0, wrongForm
	}
	places := len(whole) + scale // how many digits come before the point, once scaled
	for _, c := range []byte(text) {
		switch {
		case c == '.':
			continue
		case places > 0:
			digit := uint64(c - '0')
			if magnitude > (math.MaxUint64-digit)/10 {
				return false, 0, outOfRange
			}
			magnitude = magnitude*10 + digit
		case c != '0':
			return false, 0, tooPrecise
		}
		places--
	}
	magnitude, why = shift(magnitude, places)
	return negative, magnitude, why
}

func allDigits(s string) bool {
	for _, c := range []byte(s) {
		if !isDigit(c) {
			return false
		}
	}
	return s != ""
}

// shift multiplies by 10^places.
func shift(magnitude uint64, places int) (uint64, flaw) {
	for ; places > 0 && magnitude != 0; places-- {
		var overflow uint64
		if overflow, magnitude = bits.Mul64(magnitude, 10); overflow != 0 {
			return 0, outOfRange
		}
	}
	return magnitude, sound
}
