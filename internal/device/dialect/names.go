package dialect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// This file has the names that a target's keys give gNMI's encodings and types of Get.

// Name returns the key's value for one of gNMI's constants, such as json-ietf.
func Name[T fmt.Stringer](constant T) string {
	return strings.ReplaceAll(strings.ToLower(constant.String()), "_", "-")
}

func parse[T fmt.Stringer](text string, choices ...T) (T, error) {
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = Name(choice)
	}
	i := slices.Index(names, strings.ReplaceAll(strings.ToLower(strings.TrimSpace(text)), "_", "-"))
	if i < 0 {
		return choices[0], fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
	}
	return choices[i], nil
}

// ParseEncodings returns the one encoding that text names, or none for "".
func ParseEncodings(text string) ([]gnmi.Encoding, error) {
	if text == "" {
		return nil, nil
	}
	encoding, err := parse(text, gnmi.Encoding_JSON_IETF, gnmi.Encoding_JSON, gnmi.Encoding_PROTO)
	return []gnmi.Encoding{encoding}, err
}

// ParseGetTypes returns the types that text names, with commas between them.
func ParseGetTypes(text string) ([]gnmi.GetRequest_DataType, error) {
	var types []gnmi.GetRequest_DataType
	for name := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		kind, err := parse(name, gnmi.GetRequest_ALL, gnmi.GetRequest_CONFIG, gnmi.GetRequest_STATE, gnmi.GetRequest_OPERATIONAL)
		if err != nil {
			return nil, err
		}
		types = append(types, kind)
	}
	return types, nil
}
