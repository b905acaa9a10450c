package schema

// AnydataValue returns the value of an anydata or anyxml node. xml, which may be empty, is what package
// xmlwire needs to give back content that was written in XML, where the JSON is not enough.
func AnydataValue(json, xml string) Value {
	if xml == "" {
		return Value{Kind: JSON, Str: json}
	}
	return Value{Kind: JSON, Str: json + xml, Num: uint64(len(xml))}
}

// Anydata undoes AnydataValue.
func (v Value) Anydata() (json, xml string) {
	cut := len(v.Str) - int(v.Num)
	return v.Str[:cut], v.Str[cut:]
}

// sameAnydata lets the JSON decide if either has no XML, as what a device reports has not.
func sameAnydata(a, b Value) bool {
	return a.Kind == JSON && b.Kind == JSON && (a.Num == 0 || b.Num == 0) && a.String() == b.String()
}
