package translate

import (
	"errors"
	"fmt"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/protobuf/proto"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

// ExtensionID is the registered gNMI extension, 999, that carries Options in a
// SetRequest and an Outcome in a SetResponse.
const ExtensionID = gnmi_ext.ExtensionID_EID_EXPERIMENTAL

// OptionsExtension wraps o for a SetRequest.
func OptionsExtension(o *opstatev1.Options) (*gnmi_ext.Extension, error) {
	return wrap(o)
}

// OutcomeExtension wraps o for a SetResponse.
func OutcomeExtension(o *opstatev1.Outcome) (*gnmi_ext.Extension, error) {
	return wrap(o)
}

// OptionsFromExtensions returns the options among a SetRequest's extensions,
// or nil. ParseOptions checks them, and joins them with the headers.
func OptionsFromExtensions(extensions []*gnmi_ext.Extension) (*opstatev1.Options, error) {
	options := &opstatev1.Options{}
	if found, err := unwrap(extensions, options); !found {
		return nil, err
	}
	return options, nil
}

// OutcomeFromExtensions returns the outcome among a SetResponse's extensions,
// or nil. There is one only if the request gave an option.
func OutcomeFromExtensions(extensions []*gnmi_ext.Extension) (*opstatev1.Outcome, error) {
	outcome := &opstatev1.Outcome{}
	if found, err := unwrap(extensions, outcome); !found {
		return nil, err
	}
	return outcome, nil
}

func wrap(m proto.Message) (*gnmi_ext.Extension, error) {
	msg, err := proto.Marshal(m)
	if err != nil {
		return nil, fmt.Errorf("extension 999: %w", err)
	}
	registered := &gnmi_ext.RegisteredExtension{Id: ExtensionID, Msg: msg}
	return &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_RegisteredExt{RegisteredExt: registered}}, nil
}

func unwrap(extensions []*gnmi_ext.Extension, into proto.Message) (found bool, err error) {
	for _, e := range extensions {
		if e.GetRegisteredExt().GetId() != ExtensionID {
			continue
		}
		if found {
			return false, errors.New("extension 999 is given twice")
		}
		if err := proto.Unmarshal(e.GetRegisteredExt().GetMsg(), into); err != nil {
			return false, fmt.Errorf("extension 999 does not hold %s: %w", proto.MessageName(into), err)
		}
		found = true
	}
	return found, nil
}
