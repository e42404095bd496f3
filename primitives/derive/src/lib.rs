//! The derive macro for `mbm_primitives::Migrate`. That trait's documentation lists the attributes.
//!
//! Import the macro from `mbm-primitives` or from a prelude, and not from this crate. The generated
//! code takes the old struct apart and builds the new one, field by field.
//!
//! ```
//! use mbm_primitives::prelude::*;
//!
//! struct Old { score: u16 }
//!
//! #[derive(Migrate)]
//! #[migrate(from = Old)]
//! struct New {
//!     score: u16,
//!     #[migrate(new = 0)]
//!     wins: u32,
//! }
//! ```

mod attributes;

use attributes::{Conversion, Convert, FieldSource};
use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DataStruct, DeriveInput, Fields, Ident, PathArguments, ext::IdentExt};

/// Derives the conversion from an old struct. The trait of the same name lists the attributes.
#[proc_macro_derive(Migrate, attributes(migrate))]
pub fn derive_migrate(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    syn::parse(input).and_then(expand).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Derives nothing, but lets `#[scale_info(..)]` follow. FRAME adds its own derives after an item's attributes, which is too late.
#[doc(hidden)]
#[proc_macro_derive(AllowScaleInfo, attributes(scale_info))]
pub fn allow_scale_info(_: proc_macro::TokenStream) -> proc_macro::TokenStream {
    proc_macro::TokenStream::new()
}

fn expand(input: DeriveInput) -> syn::Result<TokenStream> {
    let Data::Struct(DataStruct { fields: Fields::Named(fields), .. }) = &input.data else {
        return Err(syn::Error::new(
            input.ident.span(),
            "`Migrate` needs a struct with named fields",
        ));
    };
    let Conversion { from, dropped, events } = Conversion::parse(&input)?;
    let (mut seeds, mut taken, mut values) = (Vec::new(), Vec::new(), Vec::new());
    for field in &fields.named {
        let (name, ty) = (field.ident.as_ref().expect("the fields are named"), &field.ty);
        let local = format_ident!("__{}", name.unraw(), span = name.span());
        let mut value = quote!(#local);
        match FieldSource::parse(field, name)? {
            FieldSource::Seed(seed) => seeds.push(quote!(let #local: #ty = #seed;)),
            FieldSource::Old { name: old, convert } => {
                taken.push(quote_spanned!(old.span()=> #old: #local));
                let label = name.unraw().to_string();
                // The conversion goes through an array's `map`, so that a closure's argument type
                // is inferred. Calling the closure directly would need an annotation.
                value = match convert {
                    None => value,
                    Some(Convert::Infallible(convert)) => {
                        quote!({ let [new] = [#local].map(#convert); new })
                    }
                    Some(Convert::Fallible(convert)) => quote!({
                        let [new] = [#local].map(#convert);
                        new.map_err(|cause| mbm_primitives::Error::in_field(#label, cause))?
                    }),
                };
            }
        }
        values.push(quote!(#name: #value));
    }

    let mut pattern_path = from.clone();
    for segment in &mut pattern_path.segments {
        if let PathArguments::AngleBracketed(arguments) = &mut segment.arguments {
            arguments.colon2_token.get_or_insert_default();
        }
    }
    // The pattern has no `..`, so an old field that is neither carried nor dropped does not
    // compile. With the user's span, the compiler's message names that field.
    let pattern = quote_spanned!(from.span()=> #pattern_path { #(#taken,)* #(#dropped,)* });
    let cx = Ident::new("cx", Span::mixed_site());
    let (name, (impl_generics, type_generics, bounds)) =
        (&input.ident, input.generics.split_for_impl());
    Ok(quote! {
        #[automatically_derived]
        impl #impl_generics mbm_primitives::Migrate for #name #type_generics #bounds {
            type Old = #from;

            #[allow(unused_variables)]
            fn migrate(
                old: #from,
                #cx: &mut mbm_primitives::StepContext<'_>,
            ) -> ::core::result::Result<Self, mbm_primitives::Error> {
                #(#seeds)*
                let #pattern = old;
                let new = Self { #(#values),* };
                #(#cx.emit(#events);)*
                ::core::result::Result::Ok(new)
            }
        }
    })
}
