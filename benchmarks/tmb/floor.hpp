// The population floor: x from 1 up, and above 0 below that.
template <class Type>
Type floored(Type x) {
  Type y = Type(1) - x;
  return CppAD::CondExpGe(x, Type(1), x, Type(1) / (Type(1) + y + y * y));
}
